"""`report`: a table, figures and one self-contained HTML page for runs and comparisons."""

import base64
import html
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from globe_ferminet.reports.plots import MAX_PANELS, Plots
from globe_ferminet.reports.series import Series, read_series
from globe_ferminet.storage import folder
from globe_ferminet.storage.files import (
    atomic_write,
    csv_text,
    read_json,
    text_table,
    write_text,
    writing,
)
from globe_ferminet.vmc.statistics import format_energy

COMPARISON = "comparison.json"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1a1a1a }
body { max-width: 1080px; margin: 2em auto; padding: 0 1em }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; width: 100% }
th, td { padding: .3em .7em; text-align: left; border-bottom: 1px solid #ddd }
figure { margin: 2em 0 } img { max-width: 100% }
figcaption, li { color: #555 } div { overflow-x: auto }
"""


def report_runs(runs: Sequence[Path], out: Path | None) -> None:
    """Writes to `out`: by default the folder `report` in the first run."""
    series = [entry for run in dict.fromkeys(runs) for entry in _read(run, runs)]
    out = out or runs[0] / "report"
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
    figures = list(Plots(series).draw())
    for name, _, png in figures:
        with atomic_write(out / f"{name}.png") as file:
            file.write(png)
    table = _table(series)
    write_text(out / "comparison.csv", _csv(series))
    write_text(out / "report.html", _page(table, _notes(series), figures))
    print(text_table(table))
    print(f"Wrote {out / 'report.html'}")


def _read(run: Path, runs: Sequence[Path]) -> list[Series]:
    names = [other.resolve().name for other in runs]
    label = run.resolve().name if len(set(names)) == len(names) else str(run)
    if not (run / COMPARISON).is_file():
        return read_series(run, label)
    parts = [run / part for part in read_json(run / COMPARISON)["runs"]]
    if len(runs) == 1:
        return [entry for part in parts for entry in read_series(part)]
    return [
        entry
        for part in parts
        for entry in read_series(
            part, f"{label}/{folder.read_manifest(part).settings.network.network_type}"
        )
    ]


def _table(series: Sequence[Series]) -> list[list[Any]]:
    rows: list[list[Any]] = [
        [
            "molecule",
            "run",
            "energy (Ha)",
            "above reference (mHa)",
            "spread (Ha)",
            "steps",
            "seconds",
        ]
    ]
    order = list(dict.fromkeys(entry.molecule.name for entry in series))
    for entry in sorted(series, key=lambda entry: order.index(entry.molecule.name)):
        result, reference = entry.result, entry.reference
        cells = ["not evaluated yet", "", "", "", ""]
        if result:
            cells = [
                format_energy(result["energy"], result["error"]),
                "",
                f"{math.sqrt(result['variance']):.2g}",
            ]
            cells += [
                result["training_steps"],
                f"{result['training_seconds']:.0f}" if "training_seconds" in result else "",
            ]
            if reference:
                error = math.hypot(result["error"], reference.uncertainty)
                cells[1] = format_energy(1e3 * (result["energy"] - reference.energy), 1e3 * error)
        rows.append([entry.molecule.name, entry.label, *cells])
    return rows


def _csv(series: Sequence[Series]) -> str:
    rows: list[list[Any]] = [
        [
            "network",
            "molecule",
            "energy",
            "error",
            "variance",
            "steps",
            "seconds",
            "reference",
            "run",
        ]
    ]
    for entry in series:
        if result := entry.result:
            values = [
                result.get(k, "")
                for k in ("energy", "error", "variance", "training_steps", "training_seconds")
            ]
            reference = entry.reference.energy if entry.reference else ""
            rows.append([entry.network, entry.molecule.name, *values, reference, entry.label])
    return csv_text(rows)


def _notes(series: Sequence[Series]) -> list[str]:
    notes = [
        "Seconds are those of the whole training that gave the energy, with compiling and "
        "pretraining. A joint run spends them on all its molecules at once.",
        *(
            f"Reference for {s.molecule.formula}: {s.reference.method}; {s.reference.source}."
            for s in series
            if s.reference
        ),
        *(
            f"{s.molecule.name}, {s.label}: {note}."
            for s in series
            if s.result
            for note in s.result["warnings"]
        ),
    ]
    if len({entry.molecule for entry in series if entry.history}) > MAX_PANELS:
        notes.append(f"The training curves show {MAX_PANELS} molecules, spread over the set.")
    return list(dict.fromkeys(notes))


def _page(table: list[list[Any]], notes: list[str], figures: list[tuple[str, str, bytes]]) -> str:
    def tags(tag: str, texts: Sequence[Any]) -> str:
        return "".join(f"<{tag}>{html.escape(str(text))}</{tag}>" for text in texts)

    rows = "\n".join(
        f"<tr>{tags('td' if index else 'th', row)}</tr>" for index, row in enumerate(table)
    )
    images = "\n".join(
        f'<figure><img alt="{name}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
        f"{tags('figcaption', [caption])}</figure>"
        for name, caption, png in figures
    )
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width"><title>globe-ferminet report</title>'
        f"<style>{_STYLE}</style>\n<h1>Energies</h1>\n<div><table>{rows}</table></div>\n"
        f"<ul>{tags('li', notes)}</ul>\n{images}\n</html>\n"
    )
