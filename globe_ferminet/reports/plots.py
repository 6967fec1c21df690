"""The figures of a report."""

import io
import math
import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import matplotlib.lines
import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure

from globe_ferminet.chemistry.molecule import Molecule, distance_matrix
from globe_ferminet.reports.series import Series
from globe_ferminet.storage.files import printable
from globe_ferminet.vmc.statistics import running_estimate

MAX_PANELS = 6
_POINTS, _MAX_TICKS = 40, 40
_CHEMICAL_ACCURACY = 1.6  # mHa
_COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
STYLE = {
    "text.parse_math": False,  # names are the user's text
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "font.size": 9,
}


class Plots:
    def __init__(self, series: Sequence[Series]) -> None:
        self._labels = list(dict.fromkeys(s.label for s in series))
        self._by_molecule: defaultdict[Molecule, list[Series]] = defaultdict(list)
        for entry in series:
            self._by_molecule[entry.molecule].append(entry)

    def draw(self) -> Iterator[tuple[str, str, bytes]]:
        """(name, caption, PNG) for each figure that the data allow."""
        figures: list[tuple[str, str, Callable[[], Figure | None]]] = [
            ("final_energies", "Energies at frozen weights, with one standard error.", self._final),
            ("scan", "Energy along each set of geometries, with one standard error.", self._scans),
            (
                "energy",
                "Training energy in blocks, with one standard error. Dashed: the reference.",
                lambda: self._histories(_energy),
            ),
            (
                "spread",
                "Standard deviation of the local energy. It is zero for an exact state.",
                lambda: self._histories(_spread),
            ),
        ]
        for name, caption, make in figures:
            with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
                warnings.filterwarnings("ignore", "Glyph .* missing")
                if (figure := make()) is None:
                    continue
                handles = [
                    matplotlib.lines.Line2D([], [], color=self._colour(x), lw=3)
                    for x in self._labels
                ]
                labels = [_short(label, 40) for label in self._labels]
                figure.legend(
                    handles,
                    labels,
                    loc="outside upper center",
                    ncols=min(len(labels), 5),
                    frameon=False,
                )
                buffer = io.BytesIO()
                figure.savefig(buffer, format="png", dpi=120)
            yield name, caption, buffer.getvalue()

    def _colour(self, label: str) -> str:
        return _COLOURS[self._labels.index(label) % len(_COLOURS)]

    def _histories(
        self, draw: Callable[[Any, list[Series], str, Callable[[str], str]], None]
    ) -> Figure | None:
        groups = [
            kept
            for group in self._by_molecule.values()
            if (kept := [s for s in group if s.history])
        ]
        if not groups:
            return None
        groups = [
            groups[i]
            for i in np.unique(np.linspace(0, len(groups) - 1, MAX_PANELS).round().astype(int))
        ]
        figure = Figure((9, 0.5 + 2.3 * len(groups)), layout="constrained")
        for row, group in zip(
            figure.subplots(len(groups), 2, squeeze=False, sharey="row"), groups, strict=True
        ):
            for axes, column, label in zip(
                row, ("step", "elapsed"), ("step", "seconds since the run began"), strict=True
            ):
                draw(axes, group, column, self._colour)
                axes.set(title=_short(group[0].molecule.name), xlabel=label)
            row[1].set_ylabel("")
        return figure

    def _final(self) -> Figure | None:
        groups = [
            kept for group in self._by_molecule.values() if (kept := [s for s in group if s.result])
        ]
        if not groups:
            return None
        figure = Figure((9, 4), layout="constrained")
        axes, names = figure.subplots(), []
        for place, group in enumerate(groups):
            energies, errors = _final_energies(group)
            reference = group[0].reference
            zero = reference.energy if reference else energies.min()
            names.append(_short(group[0].molecule.name, 18) + ("" if reference else " *"))
            if reference:
                axes.fill_between(
                    [place - 0.5, place + 0.5], 0, _CHEMICAL_ACCURACY, color="0.9", lw=0
                )
            for entry, energy, error in zip(group, energies, errors, strict=True):
                offset = 0.7 * ((self._labels.index(entry.label) + 0.5) / len(self._labels) - 0.5)
                axes.errorbar(
                    place + offset,
                    1e3 * (energy - zero),
                    1e3 * error,
                    fmt="o",
                    ms=4,
                    capsize=2,
                    color=self._colour(entry.label),
                )
        every = math.ceil(len(names) / _MAX_TICKS)
        axes.set_xticks(
            range(0, len(names), every), names[::every], rotation=90 if len(names) > 8 else 0
        )
        axes.axhline(0, color="0.3", lw=0.8)
        notes = ["grey: within 1.6 mHa"] * any(g[0].reference for g in groups)
        notes += ["* no reference: measured from the lowest result"] * any(
            not g[0].reference for g in groups
        )
        axes.set(
            ylabel="energy above the reference (mHa)",
            xlabel="; ".join(notes),
            xlim=(-0.5, len(names) - 0.5),
        )
        return figure

    def _scans(self) -> Figure | None:
        sets = defaultdict(list)
        for molecule, group in self._by_molecule.items():
            if any(entry.result for entry in group):
                sets[molecule.formula, molecule.charge, molecule.spin].append(molecule)
        scans = [members for members in sets.values() if len(members) > 2][:MAX_PANELS]
        if not scans:
            return None
        figure = Figure((9, 0.5 + 3 * len(scans)), layout="constrained")
        for axes, members in zip(
            figure.subplots(len(scans), squeeze=False)[:, 0], scans, strict=True
        ):
            places, x_label = _scan_coordinate(members)
            entries = [
                (places[m], s)
                for m in sorted(members, key=places.__getitem__)
                for s in self._by_molecule[m]
            ]
            for label in self._labels:
                if own := [(x, s) for x, s in entries if s.label == label and s.result]:
                    axes.errorbar(
                        [x for x, _ in own],
                        *_final_energies([s for _, s in own]),
                        fmt="o-",
                        ms=3,
                        lw=1,
                        capsize=2,
                        color=self._colour(label),
                    )
            if known := {x: s.reference.energy for x, s in entries if s.reference}:
                axes.plot(list(known), list(known.values()), "x--", color="0.3", lw=0.8)
            axes.set(
                title=members[0].formula + " (dashed: reference)" * bool(known),
                xlabel=x_label,
                ylabel="energy (Ha)",
            )
        return figure


def _short(text: str, length: int = 60) -> str:
    text = printable(text)
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def _final_energies(group: Sequence[Series]) -> np.ndarray:
    return np.array([(s.result["energy"], s.result["error"]) for s in group if s.result]).T


def _scan_coordinate(members: Sequence[Molecule]) -> tuple[dict[Molecule, float], str]:
    if len(members[0].symbols) > 1:
        shortest = [np.unique(distance_matrix(np.array(m.coords)))[1] for m in members]
        if np.diff(np.sort(shortest)).min() > 1e-4:
            return dict(zip(members, shortest, strict=True)), "shortest distance (bohr)"
    return {
        molecule: index for index, molecule in enumerate(members, start=1)
    }, "geometry, in input order"


def _blocks(entry: Series) -> list[np.ndarray]:
    count = len(entry.history["step"])
    return np.array_split(np.arange(count), min(_POINTS, count))


def _energy(axes: Any, group: list[Series], column: str, colour: Callable[[str], str]) -> None:
    late = []
    for entry in group:
        history, blocks = entry.history, _blocks(entry)
        x = [history[column][block].mean() for block in blocks]
        mean, error = np.array(
            [running_estimate(history["energy"][b], history["error"][b]) for b in blocks]
        ).T
        axes.plot(x, mean, color=colour(entry.label), lw=1.2, marker="." if len(x) < 5 else "")
        axes.fill_between(
            x, mean - error, mean + error, color=colour(entry.label), alpha=0.25, lw=0
        )
        late += [*(mean - error)[len(x) // 8 :], *(mean + error)[len(x) // 8 :]]
    if reference := group[0].reference:
        axes.axhline(reference.energy, color="0.3", ls="--", lw=0.8)
        late.append(reference.energy)
    margin = 0.15 * np.ptp(late) + 1e-6  # the first steps would flatten everything else
    axes.set(ylabel="energy (Ha)", ylim=(min(late) - margin, max(late) + margin))


def _spread(axes: Any, group: list[Series], column: str, colour: Callable[[str], str]) -> None:
    for entry in group:
        x, variance = (
            [entry.history[c][b].mean() for b in _blocks(entry)] for c in (column, "variance")
        )
        axes.plot(
            x,
            np.sqrt(variance),
            color=colour(entry.label),
            lw=1.2,
            marker="." if len(x) < 5 else "",
        )
    axes.set(ylabel="spread (Ha)", yscale="log")
    # The default labels of a logarithmic axis are mathematical text.
    axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
