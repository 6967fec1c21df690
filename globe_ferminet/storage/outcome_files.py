"""Puts the files of an outcome in place together, and touches none that a user wrote."""

import contextlib
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from pathlib import Path

from globe_ferminet.errors import InputError
from globe_ferminet.storage import cubes
from globe_ferminet.storage.cubes import KINDS
from globe_ferminet.storage.files import next_numbered, writing
from globe_ferminet.storage.folder import (
    CUBES,
    GEOMETRY,
    RELAXATION,
    RESULTS,
    SET_ASIDE,
    UNFINISHED,
)
from globe_ferminet.storage.results import STEP_COLUMNS, read_record, stored_results

# How our files begin, by their suffix. A shell may have opened the log for the run's own output.
_OPENINGS = {
    ".csv": ",".join(STEP_COLUMNS),
    ".cube": cubes.COMMENT,
    ".log": r"$|warning: |error: |[-\d]+ [:,\d]+ [A-Z]+ ",
}


def refuse_taken_names(out: Path, names: Sequence[str], folders: Sequence[str] = ()) -> None:
    """Refuses what would keep an outcome with these files, and these folders, out of `out`."""
    for name in names:
        if os.path.lexists(out / name) and not _is_ours(out / name):
            raise InputError(
                f"{out / name} was not written by globe-ferminet, and would be lost. Move it, or "
                "choose another --out."
            )
    needed = {UNFINISHED, *folders, *(os.path.dirname(name) for name in names)}
    for name in sorted(needed | ({SET_ASIDE} if earlier_files(out, names) else set())):
        refuse_unless_folder(out / name)


def refuse_unless_folder(path: Path) -> None:
    """Refuses a path at which no folder can be made or written to."""
    existing = next(one for one in (path, *path.absolute().parents) if os.path.lexists(one))
    if not (existing.is_dir() and os.access(existing, os.W_OK)):
        raise InputError(
            f"Cannot write to {path}: {existing} is not a folder, or is read-only. Move it, or "
            "choose another folder with --out."
        )


def earlier_files(out: Path, names: Sequence[str]) -> list[str]:
    """Our own among these names, and the cubes of the stored results."""
    rows = (stored_results(out) or {}).get("molecules", [])
    listed = [row[kind] for row in rows for kind in KINDS if kind in row]
    inside = [
        name for name in listed if Path(name).parent == Path(CUBES) and name.endswith(".cube")
    ]
    return _results_last([name for name in {*names, *inside} if _is_ours(out / name)])


@contextlib.contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A folder in which to write an outcome in full, before anything in `out` changes."""
    with writing(out), tempfile.TemporaryDirectory(".partial", ".outcome-", out) as parent:
        (staged := Path(parent, "files")).mkdir()  # the temporary folder itself is private
        yield staged


def set_aside(staged: Path, run: Path) -> Path:
    """Makes a staged outcome the next folder under the run's `set_aside`, and returns that."""
    aside = next_numbered(run / SET_ASIDE)
    aside.parent.mkdir(exist_ok=True)
    shutil.move(staged, aside)
    return aside


def put_in_place(staged: Path, out: Path, keep_earlier: bool) -> Path | None:
    """Replaces the outcome in `out`. Returns the folder that keeps the earlier one, if any.

    results.json is removed first and written last, so it never stands beside another's files.
    """
    files = [path for path in staged.rglob("*") if path.is_file()]
    names = _results_last([path.relative_to(staged).as_posix() for path in files])
    refuse_taken_names(out, names)
    earlier, aside = earlier_files(out, names), None
    if earlier and keep_earlier:
        with staging(out) as copies:
            for name in earlier:
                (copies / name).parent.mkdir(exist_ok=True)
                shutil.copy2(out / name, copies / name)
            aside = set_aside(copies, out)
    for name in reversed(earlier):
        (out / name).unlink()
    for name in names:
        (out / name).parent.mkdir(exist_ok=True)
        shutil.move(staged / name, out / name)
    return aside


def _results_last(names: list[str]) -> list[str]:
    """Sorts results.json last, and relaxation.json first, since it marks relaxed.xyz as ours."""
    return sorted(names, key=lambda name: (name == RESULTS, name != RELAXATION, name))


def _is_ours(path: Path) -> bool:
    if not path.is_file():
        return False
    if path.name == GEOMETRY:
        return _is_ours(path.with_name(RELAXATION))
    if path.suffix == ".json":
        return bool(read_record(path))  # which refuses a file that is not ours
    with path.open("rb") as file:
        return bool(re.match(_OPENINGS[path.suffix].encode(), file.read(100)))
