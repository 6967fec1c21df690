"""The atom lines of an XYZ frame, and their columns."""

import itertools
import re
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.elements import ghost_error, is_element, is_ghost
from globe_ferminet.errors import InputError
from globe_ferminet.formats.keys import ARRAYS, state_sums
from globe_ferminet.formats.record import LABEL, Record, at_line, line_error
from globe_ferminet.formats.text import parse_number, position_of

Columns = dict[str, slice]  # by property; empty for plain XYZ


class Row(NamedTuple):
    number: int
    text: str
    fields: list[str]


def parse_columns(keys: dict[str, str]) -> Columns:
    """From the `Properties` key of extended XYZ."""
    if not (properties := keys.get("properties")):
        return {}
    parts = properties.lower().split(":")
    columns, start = {}, 0
    if len(parts) % 3 == 0 and all(re.fullmatch(r"[1-9]\d{0,5}", width) for width in parts[2::3]):
        for name, width in zip(parts[::3], parts[2::3], strict=True):
            columns[name] = slice(start, start := start + int(width))
    for role, names in [("species", ("z", "element", "numbers")), ("pos", ("positions",))]:
        found = [columns[name] for name in (role, *names) if name in columns]
        if not found:
            raise InputError(
                f"Properties={properties} has no {role} column. Write it like "
                "Properties=species:S:1:pos:R:3."
            )
        columns[role] = found[0]
    return columns


def is_atom(row: Row, columns: Columns | None = None) -> bool:
    species, start = _places(row, columns)
    if len(row.fields) < max(species + 1, start + 3):
        return False
    if any(parse_number(word) is None for word in row.fields[start : start + 3]):
        return False
    if not (label := LABEL.fullmatch(row.fields[species])):
        return is_ghost(row.fields[species])
    # Rows of frequencies and titles such as "energy 1 2 3" are not atoms.
    if label[2]:
        return int(label[2][:4]) <= 118
    return len(label[1]) <= 2 or is_element(label[1]) or is_ghost(label[0])


def read_atoms(rows: list[Row], keys: dict[str, str], columns: Columns, record: Record) -> None:
    tails = []
    for row in rows:
        species, start = _places(row, columns)
        with at_line(row.number):
            _check_row(row, columns)
            record.add_atom(row.fields[species], [])
        if "move_mask" in columns:
            record.freeze([word[0] in "fF0" for word in row.fields[columns["move_mask"]]])
        tails.append(row.fields[start:])
    skip = 0 if columns else _leading_columns(rows, record.numbers, tails)
    for atom, (row, tail) in enumerate(zip(rows, tails, strict=True)):
        with at_line(row.number):
            record.coords[atom] = position_of(tail[skip : skip + 3])
        if place := columns.get("masses"):
            record.masses[atom] = _values(row.fields[place])[0]
    arrays = {
        name: np.array([_values(row.fields[columns[name]]) for row in rows])
        for names in ARRAYS.values()
        for name in names
        if name in columns
    }
    if moment := keys.get("magmom", "").strip("[]").replace(",", " ").split():
        arrays.setdefault("magmom", np.array([_values(moment)]))
    state_sums(record, arrays)


def _places(row: Row, columns: Columns | None) -> tuple[int, int]:
    """Where the element and the first coordinate stand."""
    if columns:
        return columns["species"].start, columns["pos"].start
    fields = row.fields
    numbered = len(fields) > 4 and fields[0].isdecimal() and parse_number(fields[1]) is None
    return (1, 2) if numbered else (0, 1)


def _check_row(row: Row, columns: Columns) -> None:
    marks = [row.fields[place] for name, place in columns.items() if "ghost" in name]
    if any(re.fullmatch("t|true|1", "".join(mark), re.I) for mark in marks) or any(
        word.strip("()").lower() in (":", "ghost", "bq", "gh", "dummy") for word in row.fields
    ):
        raise ghost_error(row.text[:60])
    if not is_atom(row, columns):
        raise InputError(
            f"expected an element and three coordinates, not {row.text[:60]!r}. Correct this "
            "line or the atom count."
        )
    if re.fullmatch(r"\w+(,[+-]?\d+){4,},*", row.text):
        raise InputError(
            "the commas may be separators or decimal marks. Separate columns with spaces."
        )
    for name in itertools.chain(["masses", "move_mask"], *ARRAYS.values()):
        if name in columns and columns[name].stop > len(row.fields):
            raise InputError(f"the column {name} is missing. Add it, or correct Properties.")


def _values(words: list[str]) -> list[float]:
    return [np.nan if value is None else value for value in map(parse_number, words)]


def _leading_columns(rows: list[Row], numbers: list[int], tails: list[list[str]]) -> int:
    """1 where the nuclear charge stands before x, as GAMESS writes it."""
    if all(
        len(tail) >= 6
        and all(re.search("[.,]", word) for word in tail[0:6:2])
        and all(re.fullmatch("[+-]?[01]", word) for word in tail[1:6:2])
        for tail in tails
    ):
        raise line_error(
            rows[0].number, "a flag follows each coordinate, as for MOPAC. Keep only x, y and z."
        )
    if not all(len(tail) == 4 and parse_number(tail[3]) is not None for tail in tails):
        return 0
    firsts = [(z, parse_number(tail[0])) for z, tail in zip(numbers, tails, strict=True)]
    real = [z == first for z, first in firsts]
    if all(real) and (len(set(numbers)) > 1 or len(numbers) == 1):
        return 1
    charges = sum(real) > 1 or any(z > 1 and first for z, first in firsts)
    flags = all(t[0] in ("0", "-1") and all("." in word for word in t[1:]) for t in tails)
    if (charges and all(x in (z, 0, -z) for z, x in firsts)) or (flags and len(tails) > 1):
        raise line_error(
            rows[real.index(False) if any(real) and not all(real) else 0].number,
            "four numbers follow the element, and the first may be x, a flag, or the charge of a "
            "nucleus or a ghost atom. Keep only real atoms, with x, y and z.",
        )
    return 0
