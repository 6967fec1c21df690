"""`report`: a table, figures and one self-contained HTML page for runs and comparisons."""

import itertools
from collections.abc import Sequence
from pathlib import Path

from globe_ferminet.errors import InputError
from globe_ferminet.reports.energy_tables import comparison_csv, energy_table
from globe_ferminet.reports.notes import report_warnings, table_notes
from globe_ferminet.reports.ownership import (
    PAGE,
    REACTIONS,
    TABLE,
    refuse_foreign_files,
    replace_report,
)
from globe_ferminet.reports.page import report_page
from globe_ferminet.reports.plots.figures import draw_plots
from globe_ferminet.reports.reactions import reaction, reaction_table, reactions_csv
from globe_ferminet.reports.scan_coordinate import read_coordinate
from globe_ferminet.reports.series import Series, by_formula, read_series
from globe_ferminet.storage import folder, shipped
from globe_ferminet.storage.records import read_json
from globe_ferminet.text import printable, text_table


def report_runs(
    runs: Sequence[Path], out: Path | None, equations: Sequence[str] = (), coordinate: str = ""
) -> None:
    """Writes to `out`: by default the folder `report` in the first run."""
    # A folder given twice would be compared with itself as if it were independent.
    runs = list({run.resolve(): run for run in runs}.values())
    series = [entry for run in runs for entry in _read(run, runs)]
    out = out or runs[0] / "report"
    shipped.refuse_writing(out)
    refuse_foreign_files(out)
    reactions = [reaction(equation, series) for equation in equations]
    scans = [[entry.molecule for entry in group] for group in by_formula(series)]
    chosen = read_coordinate(coordinate, scans) if coordinate else None
    plots = list(draw_plots(series, chosen))
    table = energy_table(series, chosen)
    warnings = report_warnings(series, reactions)
    changes = reaction_table(reactions)
    page = report_page(series, warnings, table, table_notes(series, table), plots, changes)
    texts = {PAGE: page, TABLE: comparison_csv(series)}
    texts |= {REACTIONS: reactions_csv(reactions)} if reactions else {}
    files = {name: text.encode(errors="replace") for name, text in texts.items()}
    replace_report(out, files | {f"{plot.name}.png": plot.png for plot in plots})
    print(text_table([table.header, *itertools.chain(*table.groups)]))
    if reactions:
        print(f"\n{text_table([changes.header, *changes.rows])}")
    for warning in warnings:
        print(f"warning: {printable(warning)}")
    print(f"Wrote {out / PAGE}")


def _read(run: Path, runs: Sequence[Path]) -> list[Series]:
    if shipped.shipped_name(run):
        raise InputError(f"{run} holds no energies. Report the folder that `evaluate` writes.")
    names = [other.resolve().name for other in runs]
    label = run.resolve().name if len(set(names)) == len(names) else str(run)
    if not (run / folder.COMPARISON).is_file():
        return read_series(run, label)
    parts = [run / part for part in read_json(run / folder.COMPARISON)["runs"]]
    if len(runs) == 1:
        return [entry for part in parts for entry in read_series(part)]
    networks = {part: folder.read_manifest(part).settings.network.network_type for part in parts}
    return [entry for part in parts for entry in read_series(part, f"{label}/{networks[part]}")]
