"""Tells a report's own files, which the next report replaces, from a user's of the same name."""

import base64
from pathlib import Path

from globe_ferminet.errors import InputError
from globe_ferminet.reports.energy_tables import CSV_COLUMNS
from globe_ferminet.reports.plots import FIGURE_NAMES

PAGE, TABLE = "report.html", "comparison.csv"


def refuse_foreign_files(out: Path) -> None:
    page = _content(out / PAGE)
    our_page = b"globe-ferminet" in page.partition(b"</title>")[0].partition(b"<title>")[2]
    header = _content(out / TABLE).partition(b"\r\n")[0].decode(errors="replace").split(",")
    ours = {PAGE: our_page, TABLE: our_page and set(header) <= set(CSV_COLUMNS)}
    for name in FIGURE_NAMES:
        # The page holds a copy of each figure, but may leave out the final energies.
        shown = name == "final_energies" or base64.b64encode(_content(out / f"{name}.png")) in page
        ours[f"{name}.png"] = our_page and shown
    if foreign := [name for name, own in ours.items() if not own and (out / name).exists()]:
        raise InputError(
            f"{out / foreign[0]} is no file of an earlier report, and would be lost. Move it, or "
            "choose another --out."
        )


def _content(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""
