"""Writes that either happen in full or not at all, and users' text kept as text."""

import contextlib
import csv
import io
import itertools
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from globe_ferminet.errors import RunError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "'")


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"Could not write {path}: {error.strerror or error}. Earlier files are intact. Make "
            "room or allow writing, then run the same command to resume."
        ) from None


@contextlib.contextmanager
def atomic_write(path: Path) -> Iterator[IO[bytes]]:
    partial = path.with_name(f".{path.name}.partial")
    with writing(path):
        try:
            with partial.open("wb") as file:
                yield file
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode(errors="replace"))


def next_numbered(parent: Path) -> Path:
    """The first of parent/1, parent/2, ... that does not exist."""
    return next(path for n in itertools.count(1) if not (path := parent / str(n)).exists())


def csv_text(rows: Iterable[Sequence[Any]]) -> str:
    """The rows as CSV. A leading apostrophe keeps a spreadsheet from running text as a formula."""
    buffer = io.StringIO()
    csv.writer(buffer).writerows(
        ["'" + x if isinstance(x, str) and x.startswith(_FORMULA_STARTS) else x for x in row]
        for row in rows
    )
    return buffer.getvalue()


def read_csv(path: Path) -> list[dict[str, str]]:
    """The complete rows. A killed run may have left half of one."""
    text = path.read_bytes().decode(errors="replace").replace("\0", "")
    rows = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1], newline=""))
    return [
        {key: value.removeprefix("'") for key, value in row.items()}
        for row in rows
        if None not in row and None not in row.values()
    ]


def file_name(text: str) -> str:
    return re.sub(r"[^A-Za-z0-9_+-]+", "_", text).strip("_-")[:60] or "molecule"
