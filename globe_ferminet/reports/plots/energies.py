"""Figures of the final energies: curves, and molecules side by side."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from scipy.interpolate import CubicHermiteSpline, CubicSpline

from globe_ferminet.reports.plots.style import (
    COLOURS,
    DOUBTFUL,
    MAX_PANELS,
    WIDTH,
    Drawing,
    Palette,
    add_legend,
    panel_note,
    shortened,
    typeset_formula,
)
from globe_ferminet.reports.relative import (
    KCAL_PER_MOL,
    MILLIHARTREE,
    above_reference,
    final_energies,
    on_one_scale,
)
from globe_ferminet.reports.scan_coordinate import Coordinate, Internal, scan_coordinate
from globe_ferminet.reports.series import Energy, Series, by_formula, by_molecule, by_run, grouped
from globe_ferminet.text import format_energy

_MIN_GEOMETRIES, _MAX_TICKS, _CROWDED = 3, 20, 40
_CHEMICAL_ACCURACY = MILLIHARTREE / KCAL_PER_MOL
_STATE_LINES = ("-", "--", ":", "-.")
_RELATIVE = (
    "Energy above the lowest of each formula. Each bar is one standard error of that energy alone, "
    "or of the difference where that was sampled."
)

Handles = dict[str, Any]  # for the legend


def draw_scans(
    series: Sequence[Series], palette: Palette, chosen: Internal | None = None
) -> Drawing | None:
    if not (scans := [group for group in by_formula(final_energies(series)) if _is_scan(group)]):
        return None
    shown = scans[:MAX_PANELS]
    handles: Handles = {}
    figure, panels = _panels(len(shown), height=4.2 if len(shown) == 1 else 3.2)
    coordinates = [scan_coordinate([s.molecule for s in group], chosen) for group in shown]
    states = sorted({_state(s) for group in shown for s in group if _mixes_states(group)})
    for axes, group, coordinate in zip(panels, shown, coordinates, strict=True):
        energies = _relative_axes(axes, group)
        if coordinate:
            handles |= _curves(axes, energies, coordinate, palette, states)
        else:
            handles |= _side_by_side(axes, energies, palette)
            axes.set_xlabel("geometry, in input order")
    add_legend(figure, handles)
    caption = _RELATIVE + " Lines only guide the eye." * any(coordinates)
    return Drawing(figure, caption + panel_note(len(scans), "formulas"))


def draw_final_energies(series: Sequence[Series], palette: Palette) -> Drawing | None:
    """The differences that no curve shows."""
    if not (groups := by_formula(final_energies(series))):
        return None
    gaps = {s: gap.times(MILLIHARTREE) for s, gap in above_reference(series).items()}
    sets = [group for group in groups if len(by_molecule(group)) > 1 and not _is_scan(group)]
    lone = [s for group in groups if len(by_molecule(group)) == 1 for s in group if s not in gaps]
    rivals = {s: y for runs in by_formula(lone) if len(runs) > 1 for s, y in _shifted(runs).items()}
    if not (count := len(sets[:MAX_PANELS]) + bool(rivals) + bool(gaps)):
        return _draw_totals(groups, palette)
    figure, panels = _panels(count, height=2.9, columns=1 + (count > 3))
    handles: Handles = {}
    captions = []
    for group in sets[:MAX_PANELS]:
        axes = panels.pop(0)
        handles |= _side_by_side(axes, _relative_axes(axes, group), palette)
    if sets:
        captions.append(_RELATIVE + panel_note(len(sets), "formulas"))
    if rivals:
        axes = panels.pop(0)
        handles |= _side_by_side(axes, rivals, palette)
        axes.set_ylabel("above the lowest run (mHa)")
        captions.append("Above the lowest run: bars are one standard error of each energy.")
    if gaps:
        axes = panels.pop(0)
        handles |= _side_by_side(axes, gaps, palette)
        axes.axhspan(0, _CHEMICAL_ACCURACY, color="0.94", lw=0, zorder=0)
        axes.axhline(0, color="0.3", lw=0.8)
        axes.set_ylabel("above the reference (mHa)")
        captions.append(
            "Above the reference: bars are one standard error, and grey is within 1 kcal/mol."
        )
    add_legend(figure, handles)
    one_point = count == len(gaps) == 1  # which the table shows as well
    return Drawing(figure, "" if one_point else " ".join(captions))


def _draw_totals(groups: Sequence[list[Series]], palette: Palette) -> Drawing:
    """Says no more than the table does, so it has no caption and stays off the page."""
    shown = groups[:MAX_PANELS]
    handles: Handles = {}
    figure, panels = _panels(len(shown), height=2.9, columns=min(len(shown), 2))
    for axes, group in zip(panels, shown, strict=True):
        handles |= _side_by_side(axes, final_energies(group), palette)
        axes.set(title=typeset_formula(group[0].molecule), ylabel="energy (Ha)")
    add_legend(figure, handles)
    return Drawing(figure, "")


def _is_scan(group: Sequence[Series]) -> bool:
    geometries = {entry.molecule.coords for entry in group}
    return len(group[0].molecule.symbols) > 1 and len(geometries) >= _MIN_GEOMETRIES


def _state(entry: Series) -> tuple[int, int]:
    return abs(entry.molecule.spin), entry.molecule.state


def _mixes_states(group: Iterable[Series]) -> bool:
    return len({*map(_state, group)}) > 1


def _panels(count: int, height: float, columns: int = 1) -> tuple[Figure, list[Any]]:
    rows = math.ceil(count / columns)
    figure = Figure(
        (WIDTH, 0.2 + height * rows), layout=ConstrainedLayoutEngine(hspace=0.06, wspace=0.06)
    )
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def _relative_axes(axes: Any, group: Sequence[Series]) -> dict[Series, Energy]:
    """Labels the axes, and gives the energies to draw on them."""
    totals = final_energies(group)
    energies = on_one_scale(group)
    zero = totals[min(energies, key=energies.__getitem__)]
    axes.set_title(typeset_formula(group[0].molecule), loc="left", fontsize=13, weight="bold")
    # On the scale of a bond, the bars are thinner than the line.
    largest = float(f"{MILLIHARTREE * max(error for _, error in energies.values()):.2g}")
    note = f"zero at {format_energy(*zero)} Ha\nerror bars up to ±{largest:g} mHa"
    axes.set_title(note.replace("-", "−"), loc="right", fontsize=8, color="0.35")
    axes.set_ylabel("relative energy (mHa)")
    axes.axhline(0, color="0.6", lw=0.8, zorder=1)
    in_kcal = (lambda y: y / _CHEMICAL_ACCURACY, lambda y: y * _CHEMICAL_ACCURACY)
    axes.secondary_yaxis("right", functions=in_kcal).set_ylabel("kcal/mol")
    return _shifted(group)


def _shifted(group: Sequence[Series]) -> dict[Series, Energy]:
    """Energies in mHa above the lowest. Each keeps its own error, so any two compare."""
    energies = on_one_scale(group)
    zero = min(energies.values())
    return {
        entry: Energy(value - zero.value, error).times(MILLIHARTREE)
        for entry, (value, error) in energies.items()
    }


def _curves(
    axes: Any,
    energies: Mapping[Series, Energy],
    coordinate: Coordinate,
    palette: Palette,
    states: Sequence[tuple[int, int]],
) -> Handles:
    """Draws a curve for each run, spin and state."""
    places, handles = dict(zip(energies, coordinate.values, strict=True)), {}
    for line in grouped(energies, lambda entry: (entry.label, _state(entry))):
        first = line[0]
        x, (y, error) = np.array([places[s] for s in line]), np.array([energies[s] for s in line]).T
        label = first.run_name if palette.several_runs else first.network
        colour, dashes = palette.colour(first), "-"
        if _mixes_states(energies):
            for place, word in enumerate(["spin", "state"]):
                varies = len({one[place] for one in states}) > 1
                label += f", {word} {_state(first)[place]}" * varies
            rank = states.index(_state(first))
            dashes = _STATE_LINES[rank % len(_STATE_LINES)]
            colour = colour if palette.several_runs else COLOURS[rank % len(COLOURS)]
        bars = axes.errorbar(x, y, error, fmt=palette.marker(first), color=colour, **_sizes(line))
        guide = _guides(x, y, np.array([entry.doubtful for entry in line]))
        guide = guide if coordinate.on_a_path else guide[:, :0]
        [curve] = axes.plot(*guide, dashes, color=colour, lw=1.6, alpha=0.7, zorder=1.5)
        handles[label] = (curve, bars[0])
    handles |= _ring_doubtful(axes, places, energies)
    if gaps := above_reference(energies):
        known = [energies[s].value - MILLIHARTREE * gap.value for s, gap in gaps.items()]
        errors = [MILLIHARTREE * s.reference.uncertainty for s in gaps if s.reference]
        handles["reference"] = axes.errorbar(
            [places[s] for s in gaps], known, errors, fmt="x", ms=7, mew=1, lw=1, color="0.15"
        )[0]
    axes.set_xlabel(f"{coordinate.name} ({coordinate.unit})")
    return handles


def _sizes(points: Sequence[Any]) -> dict[str, float]:
    size = 2.5 if len(points) > _CROWDED else 5
    return {"ms": size, "capsize": size / 2, "lw": 1}


def _ring_doubtful(
    axes: Any, places: Mapping[Series, float], energies: Mapping[Series, Energy]
) -> Handles:
    if not (points := [(places[s], energies[s].value) for s in energies if s.doubtful]):
        return {}
    [rings] = axes.plot(*zip(*points, strict=True), "o", ms=12, mfc="none", mec="#C00000", mew=1.4)
    return {DOUBTFUL: rings}


def _guides(x: np.ndarray, y: np.ndarray, doubtful: np.ndarray) -> np.ndarray:
    """The x and y of a line that breaks off on both sides of each doubtful point."""
    pieces = [np.zeros((2, 0))]
    if len(np.unique(x.round(6))) >= _MIN_GEOMETRIES:
        # Where another evaluation of the same geometry is sound, the line takes that.
        doubted = ~np.isin(x.round(6), x[~doubtful].round(6))
        order = [i for i in np.argsort(x, kind="stable") if doubted[i] or not doubtful[i]]
        for broken, stretch in itertools.groupby(order, doubted.__getitem__):
            sound = list(stretch)
            pieces.append(np.full((2, 1), np.nan) if broken else _guide(x[sound], y[sound]))
    return np.hstack(pieces)


def _guide(x: np.ndarray, y: np.ndarray) -> Any:
    """A line that is monotone between the points, so that it invents no minimum."""
    knots, firsts = np.unique(x.round(6), return_index=True)
    if len(knots) < _MIN_GEOMETRIES:
        return knots, y[firsts]
    y = y[firsts]
    secants = np.pad(np.diff(y) / np.diff(knots), 1, mode="edge")
    limits = 3 * np.array([secants[:-1], secants[1:]])  # Hyman's, on a spline's slopes
    slopes = CubicSpline(knots, y)(knots, 1).clip(
        limits.max(axis=0).clip(max=0), limits.min(axis=0).clip(min=0)
    )
    fine = np.union1d(knots, np.linspace(knots[0], knots[-1], 400))
    return fine, CubicHermiteSpline(knots, y, slopes)(fine)


def _side_by_side(axes: Any, energies: Mapping[Series, Energy], palette: Palette) -> Handles:
    molecules, handles = by_molecule(energies), {}
    places = {s: place + palette.offset(s) for place, runs in enumerate(molecules) for s in runs}
    for run in by_run(energies):
        x, (y, error) = [places[s] for s in run], np.array([energies[s] for s in run]).T
        style = {"fmt": palette.marker(run[0]), "color": palette.colour(run[0])}
        handles[run[0].run_name] = axes.errorbar(x, y, error, **style, **_sizes(molecules))[0]
    handles |= _ring_doubtful(axes, places, energies)
    every = math.ceil(len(molecules) / _MAX_TICKS)
    names = [shortened(runs[0].name, 20) for runs in molecules[::every]]
    room = 80 // axes.get_gridspec().ncols  # characters
    slanted = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    crowded = len(names) * (max(map(len, names)) + 2) > room
    axes.set_xticks(range(0, len(molecules), every), names, **(slanted if crowded else {}))
    margin = max(0.5, len(molecules) / 50)
    axes.set_xlim(-margin, len(molecules) - 1 + margin)
    axes.grid(False, axis="x")
    return handles
