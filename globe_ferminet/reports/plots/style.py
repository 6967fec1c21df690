"""What the figures share: style, colours, legends and labels."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure

from globe_ferminet.chemistry.formulas import readable_formula
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.reports.series import Series, by_run
from globe_ferminet.text import printable

MAX_PANELS = 6
DOUBTFUL = "doubtful: see the warnings"
WIDTH = 8.0  # inches
STYLE = {
    "text.parse_math": False,  # names are the user's text
    "axes.formatter.useoffset": False,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "font.size": 9,
}
COLOURS = ["#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"]
_MARKERS = "osD^v"
_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")
_SUPERSCRIPTS = str.maketrans("0123456789+-", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻")


class Drawing(NamedTuple):
    figure: Figure
    caption: str  # empty for a figure that the page leaves out


class Palette:
    """Gives each run one colour and marker in every figure."""

    def __init__(self, series: Sequence[Series]) -> None:
        self._places = {run[0].label: place for place, run in enumerate(by_run(series))}
        self.several_runs = len(self._places) > 1

    def colour(self, entry: Series) -> str:
        return COLOURS[self._places[entry.label] % len(COLOURS)]

    def marker(self, entry: Series) -> str:
        return _MARKERS[self._places[entry.label] % len(_MARKERS)]

    def offset(self, entry: Series) -> float:
        """Sets the runs of one molecule side by side."""
        return 0.5 * ((self._places[entry.label] + 0.5) / len(self._places) - 0.5)


def add_legend(figure: Figure, handles: Mapping[str, Any]) -> None:
    if len(handles) > 1 or DOUBTFUL in handles:
        labels = [shortened(label, 48) for label in handles]
        columns = min(len(labels), 100 // (max(map(len, labels)) + 8))
        figure.legend(
            handles.values(), labels, loc="outside lower center", ncols=columns, frameon=False
        )


def shortened(text: str, length: int = 40) -> str:
    text = printable(text)
    return text if len(text) <= length else f"{text[: length // 2]}…{text[1 - length // 2 :]}"


def typeset_formula(molecule: Molecule) -> str:
    """The formula with its charge, as in H₃O⁺."""
    size = abs(molecule.charge)
    charge = f"{size if size > 1 else ''}{'+' if molecule.charge > 0 else '-'}" if size else ""
    formula = readable_formula(molecule.symbols)
    return formula.translate(_SUBSCRIPTS) + charge.translate(_SUPERSCRIPTS)


def panel_note(count: int, things: str) -> str:
    return f" Shown: {MAX_PANELS} of {count} {things}." if count > MAX_PANELS else ""
