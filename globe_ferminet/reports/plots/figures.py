"""The figures of a report, as PNG files."""

import functools
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import matplotlib

from globe_ferminet.reports.plots.energies import draw_final_energies, draw_scans
from globe_ferminet.reports.plots.style import STYLE, Drawing, Palette
from globe_ferminet.reports.plots.training import draw_spread, draw_training_energy
from globe_ferminet.reports.scan_coordinate import Internal
from globe_ferminet.reports.series import Series

_FIGURES: dict[str, Callable[[Sequence[Series], Palette], Drawing | None]] = {
    "scan": draw_scans,
    "final_energies": draw_final_energies,
    "energy": draw_training_energy,
    "spread": draw_spread,
}
FIGURE_NAMES = tuple(_FIGURES)


class Plot(NamedTuple):
    name: str
    caption: str
    png: bytes


def draw_plots(series: Sequence[Series], coordinate: Internal | None) -> Iterator[Plot]:
    """Each figure that the data allow."""
    palette = Palette(series)
    figures = _FIGURES | {"scan": functools.partial(draw_scans, chosen=coordinate)}
    for name, draw in figures.items():
        with matplotlib.rc_context(STYLE), warnings.catch_warnings():  # type: ignore[arg-type]
            warnings.filterwarnings("ignore", "Glyph .* missing")
            if (drawing := draw(series, palette)) is None:
                continue
            buffer = io.BytesIO()
            drawing.figure.savefig(buffer, format="png", dpi=180)
        yield Plot(name, drawing.caption, buffer.getvalue())
