"""Cuts the lines of an XYZ file into frames of atoms."""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from globe_ferminet.chemistry.elements import atomic_number
from globe_ferminet.chemistry.molecule import MAX_ELECTRONS
from globe_ferminet.errors import InputError
from globe_ferminet.formats.text import parse_number, read_lines, split_fields
from globe_ferminet.formats.xyz_comment import Comment, parse_comment

_LABEL = re.compile(r"([a-z]+)(?:[\d_(:.*+-]\S*)?|(\d+)(?:\.0*)?", re.I)
_COUNT = re.compile(
    r"""["']?\s*\+?(\d{1,9})(?:\.0*)?["']?(?:\s+atoms?)?[\s,;"]*(?:[#!].*)?""", re.I
)


class Line(NamedTuple):
    number: int
    text: str
    fields: list[str]


class XyzFrame(NamedTuple):
    line: int
    comment: Comment
    numbers: list[int]
    coords: list[list[float]]


@contextlib.contextmanager
def located(path: Path, line: int) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}, line {line}: {error}") from None


def read_frames(path: Path) -> Iterator[XyzFrame]:
    lines = [
        Line(number, text.strip(), fields)
        for number, text in enumerate(read_lines(path), start=1)
        if (fields := split_fields(text))
    ]
    position = _next_landmark(lines, 0)
    if position == len(lines):
        raise InputError(f"{path}: no atoms found. An atom is a line such as 'O 0.0 0.0 0.1'.")
    if _count(lines[position]) is None:
        yield _headerless_frame(path, lines, position)
        return
    while position < len(lines):
        frame, end = _counted_frame(path, lines, position)
        yield frame
        position = _next_landmark(lines, end, frame.comment)
        if position < len(lines) and _count(lines[position]) is None:
            with located(path, lines[position].number):
                raise InputError(
                    f"more atoms than the {len(frame.numbers)} that line {frame.line} announces. "
                    "Correct that count, or start the new frame with its own."
                )


def _count(line: Line) -> int | None:
    match = _COUNT.fullmatch(line.text)
    return int(match[1]) if match else None


def _columns(line: Line, comment: Comment | None) -> tuple[int, int]:
    """Where the element and the first coordinate stand."""
    if comment and comment.columns:
        return comment.columns["species"], comment.columns["pos"]
    fields = line.fields
    numbered = len(fields) > 4 and fields[0].isdecimal() and parse_number(fields[1]) is None
    return (1, 2) if numbered else (0, 1)


def _is_atom(line: Line, comment: Comment | None = None) -> bool:
    species, start = _columns(line, comment)
    if len(line.fields) < max(species + 1, start + 3):
        return False
    label = _LABEL.fullmatch(line.fields[species])
    if not label or any(parse_number(word) is None for word in line.fields[start : start + 3]):
        return False
    # Rows of frequencies and titles such as "energy 1 2 3" are not atoms.
    return int(label[2][:4]) <= 118 if label[2] else len(label[1]) <= 2 or _is_element(label[1])


def _is_element(word: str) -> bool:
    try:
        return bool(atomic_number(word))
    except InputError:
        return False


def _next_landmark(lines: list[Line], start: int, comment: Comment | None = None) -> int:
    """Skips titles and trailers, up to the next count or atom."""
    for index in range(start, len(lines)):
        if _count(lines[index]) is not None or _is_atom(lines[index], comment):
            return index
    return len(lines)


def _counted_frame(path: Path, lines: list[Line], position: int) -> tuple[XyzFrame, int]:
    head = lines[position]
    count = _count(head) or 0
    with located(path, head.number):
        if not 0 < count <= MAX_ELECTRONS:
            raise InputError(f"a frame needs 1 to {MAX_ELECTRONS} atoms (the limit), not {count}.")
    position += 1
    comment = Comment()
    following = lines[position : position + count + 1]
    # A first line that reads as an atom is the comment only if the count needs it to be.
    if following and (
        not _is_atom(following[0])
        or (
            following[0].number == head.number + 1
            and len(following) > count
            and all(map(_is_atom, following))
        )
    ):
        with located(path, following[0].number):
            comment = parse_comment(following[0].text)
        if _is_atom(following[0]):
            comment.doubts.append(
                f"line {following[0].number} looks like an atom but is the comment"
            )
        position += 1
    atoms: list[Line] = []
    while len(atoms) < count:
        if position == len(lines) or _count(lines[position]) is not None:
            with located(path, head.number):
                raise InputError(
                    f"{count} atoms are announced but {len(atoms)} follow. Correct the count, or "
                    "check that the file is complete."
                )
        if not lines[position].text.startswith(("#", "!")):
            atoms.append(lines[position])
        position += 1
    return _parse_atoms(path, head.number, comment, atoms), position


def _headerless_frame(path: Path, lines: list[Line], position: int) -> XyzFrame:
    comment = Comment()
    for line in lines[:position]:
        labelled = len(line.fields) > 2 and _is_element(re.sub(r"\d+$", "", line.fields[0]))
        if labelled and parse_number(line.fields[1]) is not None:  # a broken atom, not a title
            _parse_atoms(path, line.number, comment, [line])
    if position:
        with located(path, lines[position - 1].number):
            comment = parse_comment(lines[position - 1].text)
    atoms = [line for line in lines[position:] if not line.text.startswith(("#", "!"))]
    while not (_is_atom(atoms[-1], comment) or _is_element(atoms[-1].fields[0])):
        atoms.pop()
    index_of = {line.number: index for index, line in enumerate(lines)}
    gaps = [line.number - index_of[line.number] for line in atoms]
    if len({after - before for before, after in zip(gaps, gaps[1:], strict=False)}) > 1:
        with located(path, atoms[gaps.index(gaps[-1])].number):
            raise InputError(
                "a blank line splits the atoms, so this may be one molecule or several. Start "
                "each molecule with its number of atoms and a comment line."
            )
    return _parse_atoms(path, atoms[0].number, comment, atoms)


def _parse_atoms(path: Path, line: int, comment: Comment, atoms: list[Line]) -> XyzFrame:
    numbers, rows = [], []
    for atom in atoms:
        with located(path, atom.number):
            if not _is_atom(atom, comment):
                raise InputError(
                    f"expected an element and three coordinates, not {atom.text[:60]!r}. Correct "
                    "this line or the atom count."
                )
            if re.fullmatch(r"\w+(,[+-]?\d+){4,},*", atom.text):
                raise InputError(
                    "the commas may be separators or decimal marks. Separate columns with spaces."
                )
            species, start = _columns(atom, comment)
            label = _LABEL.fullmatch(atom.fields[species])
            assert label
            numbers.append(atomic_number(label[1] or int(label[2])))
            rows.append(atom.fields[start:])
    with located(path, atoms[0].number):
        skip = 0 if comment.columns else _leading_columns(numbers, rows)
        _sum_atomic_columns(comment, atoms)
    coords = [[_value(word) for word in row[skip : skip + 3]] for row in rows]
    for atom, position in zip(atoms, coords, strict=True):
        if not all(abs(value) < float("inf") for value in position):
            with located(path, atom.number):
                raise InputError("a coordinate is not a finite number. Correct it.")
    return XyzFrame(line, comment, numbers, coords)


def _value(word: str) -> float:
    value = parse_number(word)
    return float("nan") if value is None else value


def _leading_columns(numbers: list[int], rows: list[list[str]]) -> int:
    """1 where the nuclear charge stands before x, as GAMESS writes it."""
    if not all(len(row) == 4 and parse_number(row[3]) is not None for row in rows):
        return 0
    repeats_charge = all(_value(row[0]) == z for z, row in zip(numbers, rows, strict=True))
    if repeats_charge and (len(set(numbers)) > 1 or len(numbers) == 1):
        return 1
    flagged = all(row[0] in ("0", "-1") and all("." in word for word in row[1:]) for row in rows)
    if repeats_charge or (flagged and len(rows) > 1):
        raise InputError(
            "four numbers follow the element, and the first may be x, a nuclear charge or a flag. "
            "Keep only x, y and z."
        )
    return 0


def _sum_atomic_columns(comment: Comment, atoms: list[Line]) -> None:
    """ASE stores the total charge and spin as columns."""
    for field, name in [("charge", "initial_charges"), ("spin", "initial_magmoms")]:
        column = (comment.columns or {}).get(name)
        if column is None or getattr(comment, field) is not None:
            continue
        total = sum(_value("".join(atom.fields[column : column + 1])) for atom in atoms)
        if not (abs(total) < MAX_ELECTRONS and abs(total - round(total)) < 0.05):
            raise InputError(f"{name} add up to {total:g}. Put {field}=N in the comment line.")
        setattr(comment, field, round(total) or None)
