"""Tells a report's own files, which the next report replaces, from those that a user wrote.

The last line of the page holds a hash of every file of its report, and of the page above it.
"""

import hashlib
import logging
from collections.abc import Mapping
from pathlib import Path

from globe_ferminet.errors import InputError
from globe_ferminet.reports.plots.figures import FIGURE_NAMES
from globe_ferminet.storage.files import atomic_write, next_numbered, writing
from globe_ferminet.storage.folder import SET_ASIDE

PAGE, TABLE, REACTIONS = "report.html", "comparison.csv", "reaction_energies.csv"

_log = logging.getLogger(__name__)
_NAMES = (PAGE, TABLE, REACTIONS, *(f"{name}.png" for name in FIGURE_NAMES))
_MARK = b"<!-- sha256 "


def refuse_foreign_files(out: Path) -> None:
    files = _present(out)
    if _unvouched(files):
        return
    files[PAGE], _, hashes = files.get(PAGE, b"").partition(_MARK)
    for name, content in files.items():
        if (out / name).exists() and _hash(content) not in hashes:
            raise InputError(
                f"{out / name} is no file of an earlier report, or was edited, and would be lost. "
                "Move it, or choose another --out."
            )


def replace_report(out: Path, files: Mapping[str, bytes]) -> None:
    """Writes a report's files, by name. Those of the earlier one go, since they would mislead."""
    refuse_foreign_files(out)
    earlier = _present(out)
    with writing(out):
        out.mkdir(parents=True, exist_ok=True)
        if aside := _unvouched(earlier) and next_numbered(out / SET_ASIDE):
            aside.mkdir(parents=True)
            _log.info("The earlier report is kept in %s", aside)
        # The page vouches for the other files, so it goes last and comes first.
        for name in reversed(earlier):
            if aside:
                (out / name).rename(aside / name)
            else:
                (out / name).unlink()
    page = files[PAGE] + _MARK + b" ".join(map(_hash, files.values())) + b" -->\n"
    for name in sorted(files, key=_NAMES.index):
        with atomic_write(out / name) as file:
            file.write(page if name == PAGE else files[name])


def _present(out: Path) -> dict[str, bytes]:
    return {name: (out / name).read_bytes() for name in _NAMES if (out / name).is_file()}


def _unvouched(files: Mapping[str, bytes]) -> bool:
    """Whether the page is ours but has no hashes, so that an edit cannot be told."""
    page = files.get(PAGE, b"")
    title = page.partition(b"</title>")[0].partition(b"<title>")[2]
    return b"globe-ferminet" in title and _MARK not in page


def _hash(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()
