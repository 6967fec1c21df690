"""Figures of the training: energy and spread against steps and seconds."""

from collections.abc import Callable, Sequence
from typing import Any

import matplotlib.lines
import matplotlib.ticker
import numpy as np
from matplotlib.figure import Figure

from globe_ferminet.moments import running_estimate
from globe_ferminet.reports.plots.style import (
    MAX_PANELS,
    WIDTH,
    Drawing,
    Palette,
    add_legend,
    panel_note,
    shortened,
)
from globe_ferminet.reports.series import Series, by_molecule

_POINTS = 40
_X_LABELS = {"step": "step", "elapsed": "seconds since the run began"}


def draw_training_energy(series: Sequence[Series], palette: Palette) -> Drawing | None:
    caption = "Training energy in blocks, with one standard error."
    caption += " Dashed: the reference." * any(s.reference and s.history for s in series)
    return _histories(series, palette, _energy, caption)


def draw_spread(series: Sequence[Series], palette: Palette) -> Drawing | None:
    caption = "Spread: the standard deviation of the local energy. It is zero for an exact state."
    return _histories(series, palette, _spread, caption)


def _histories(
    series: Sequence[Series],
    palette: Palette,
    draw: Callable[[Any, list[Series], str, Palette], None],
    caption: str,
) -> Drawing | None:
    if not (groups := by_molecule(entry for entry in series if entry.history)):
        return None
    chosen = np.unique(np.linspace(0, len(groups) - 1, MAX_PANELS).round().astype(int))
    shown = [groups[index] for index in chosen]
    figure = Figure((WIDTH, 0.9 + 1.5 * len(shown)), layout="constrained")
    rows = figure.subplots(len(shown), 2, squeeze=False, sharex="col", sharey="row")
    for row, group in zip(rows, shown, strict=True):
        for axes, column in zip(row, _X_LABELS, strict=True):
            draw(axes, group, column, palette)
        row[0].set_title(shortened(group[0].name), loc="left")
        row[1].set_ylabel("")
    for axes, label in zip(rows[-1], _X_LABELS.values(), strict=True):
        axes.set_xlabel(label)
    handles = {
        entry.run_name: matplotlib.lines.Line2D([], [], color=palette.colour(entry), lw=3)
        for group in shown
        for entry in group
    }
    add_legend(figure, handles)
    return Drawing(figure, caption + panel_note(len(groups), "molecules, spread over the set"))


def _blocks(entry: Series, column: str) -> list[np.ndarray]:
    values = entry.history[column]
    return np.array_split(values, min(_POINTS, len(values)))


def _line(axes: Any, entry: Series, column: str, y: np.ndarray, palette: Palette) -> list[float]:
    """Draws a value for each block, and returns where the blocks lie along the column."""
    x = [block.mean() for block in _blocks(entry, column)]
    axes.plot(x, y, color=palette.colour(entry), lw=1.2, marker="." if len(x) < 5 else "")
    return x


def _energy(axes: Any, group: list[Series], column: str, palette: Palette) -> None:
    late = []
    for entry in group:
        estimates = map(running_estimate, _blocks(entry, "energy"), _blocks(entry, "error"))
        mean, error = np.array(list(estimates)).T
        x = _line(axes, entry, column, mean, palette)
        low, high = mean - error, mean + error
        axes.fill_between(x, low, high, color=palette.colour(entry), alpha=0.25, lw=0)
        late += [*low[len(x) // 8 :], *high[len(x) // 8 :]]
    if reference := group[0].reference:
        axes.axhline(reference.energy, color="0.3", ls="--", lw=0.8)
        late.append(reference.energy)
    margin = 0.15 * np.ptp(late) + 1e-6  # the first steps would flatten everything else
    axes.set(ylabel="energy (Ha)", ylim=(min(late) - margin, max(late) + margin))


def _spread(axes: Any, group: list[Series], column: str, palette: Palette) -> None:
    for entry in group:
        variance = [block.mean() for block in _blocks(entry, "variance")]
        _line(axes, entry, column, np.sqrt(variance), palette)
    axes.set(ylabel="spread (Ha)", yscale="log")
    # The default labels of a logarithmic axis are mathematical text.
    axes.yaxis.set_major_locator(matplotlib.ticker.LogLocator(subs=(1, 2, 5)))
    axes.yaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_minor_formatter("")
