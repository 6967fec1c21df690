"""Cuts the lines of a plain, multi-frame or extended XYZ file into frames."""

import itertools
import re
from collections.abc import Iterator

from globe_ferminet.chemistry.elements import is_element
from globe_ferminet.chemistry.molecule import MAX_ELECTRONS, MAX_MOLECULES, too_many_error
from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record, Source, at_line, line_error
from globe_ferminet.formats.text import parse_number, split_fields
from globe_ferminet.formats.xyz_atoms import Columns, Row, is_atom, parse_columns, read_atoms
from globe_ferminet.formats.xyz_comment import TWO_NUMBERS, note_hints, read_comment

_COUNT = re.compile(
    r"""\s*["']?\s*\+?(\d{1,9})(?:\.0*)?["']?(?:\s+atoms?)?[\s,;"]*(?:[#!].*)?""", re.I
)


def starts_with_frame(lines: list[str]) -> bool:
    rows = list(itertools.islice(_rows(lines), 3))
    return len(rows) > 1 and _count(rows[0]) is not None and any(map(is_atom, rows[1:]))


def read_xyz_frames(source: Source) -> Iterator[Record]:
    # A frame has at most two bare numbers, its count and its comment. This spares parsing them.
    counts = (line for line in source.lines if _COUNT.fullmatch(line))
    if any(itertools.islice(counts, 2 * MAX_MOLECULES, None)):
        raise too_many_error()
    rows = list(_rows(source.lines))
    start = _next_landmark(rows, 0)
    if start == len(rows):
        raise InputError(
            "no atoms found, so the format is unknown. In an XYZ file, an atom is a line such as "
            "'O 0.0 0.0 0.1', in angstrom unless the comment says units=bohr."
        )
    if _count(rows[start]) is None:
        yield _frame_without_count(rows, start, source.new_record(rows[start].number))
        return
    skipped = rows[:start]
    _refuse_second_title([row for row in skipped if not _is_remark(row)])
    while start < len(rows):
        record = source.new_record(rows[start].number)
        end, columns = _counted_frame(rows, start, record)
        start = _next_landmark(rows, end, columns)
        if start < len(rows) and _count(rows[start]) is None:
            raise line_error(
                rows[start].number,
                f"more atoms than the {len(record.numbers)} that line {record.line} announces. "
                "Correct that count, or start the new frame with its own.",
            )
        for row in skipped + rows[end:start]:
            if re.search("charge|chrg|spin|mult|bohr", row.text, re.I):
                note_hints(row.text, record)
        skipped = []
        yield record


def _rows(lines: list[str]) -> Iterator[Row]:
    for number, text in enumerate(lines, start=1):
        if fields := split_fields(text.strip()):
            yield Row(number, text.strip(), fields)


def _count(row: Row) -> int | None:
    match = _COUNT.fullmatch(row.text)
    return int(match[1]) if match else None


def _is_remark(row: Row) -> bool:
    return row.text.startswith(("#", "!"))


def _next_landmark(rows: list[Row], start: int, columns: Columns | None = None) -> int:
    """Skips titles and trailers, up to the next count or atom."""
    for index in range(start, len(rows)):
        if _count(rows[index]) is not None or is_atom(rows[index], columns):
            return index
    return len(rows)


def _read_comments(rows: list[Row], record: Record) -> tuple[dict[str, str], Columns]:
    keys: dict[str, str] = {}
    columns: Columns = {}
    for row in rows:
        with at_line(row.number):
            keys |= read_comment(row.text, record)
            columns = parse_columns(keys)
    return keys, columns


def _counted_frame(rows: list[Row], position: int, record: Record) -> tuple[int, Columns]:
    """Fills the record, and returns where the frame ends."""
    count = _count(rows[position]) or 0
    if not 0 < count <= MAX_ELECTRONS:
        raise line_error(
            record.line, f"a frame needs 1 to {MAX_ELECTRONS} atoms (the limit), not {count}."
        )
    position += 1
    following = rows[position : position + count + 1]
    comments = following[:1]
    if following and is_atom(first := following[0]):
        # A first line that reads as an atom is the comment only if the count needs it to be.
        if first.number == record.line + 1 and sum(map(is_atom, following)) > count:
            record.doubts.append(f"line {first.number} looks like an atom but is the comment")
        else:
            comments = []
    keys, columns = _read_comments(comments, record)
    position += len(comments)
    atoms: list[Row] = []
    while len(atoms) < count:
        if position == len(rows) or _count(rows[position]) is not None:
            raise line_error(
                record.line,
                f"{count} atoms are announced but {len(atoms)} follow. Correct the count, or "
                "check that the file is complete.",
            )
        if not _is_remark(rows[position]):
            atoms.append(rows[position])
        position += 1
    read_atoms(atoms, keys, columns, record)
    return position, columns


def _frame_without_count(rows: list[Row], start: int, record: Record) -> Record:
    """With no count to check against, no line may be skipped."""
    header = rows[:start]
    titles = [row for row in header if not (_is_remark(row) or TWO_NUMBERS.fullmatch(row.text))]
    for title in titles:
        if _is_mistyped_atom(title):
            raise line_error(
                title.number,
                f"expected an element and three coordinates, not {title.text[:60]!r}. Correct "
                "this line or, if it is a title, put the number of atoms above it.",
            )
    _refuse_second_title(titles)
    keys, columns = _read_comments(header, record)
    body = [(index, row) for index, row in enumerate(rows) if index >= start]
    atoms = [row for _, row in body if not _is_remark(row)]
    if atoms[-1].text.lower() == "end":
        atoms.pop()
    read_atoms(atoms, keys, columns, record)
    blanks = [row.number - index for index, row in body if not _is_remark(row)][: len(atoms)]
    if len({after - before for before, after in itertools.pairwise(blanks)}) > 1:
        raise line_error(
            atoms[blanks.index(blanks[-1])].number,
            "a blank line splits the atoms, so this may be one molecule or several. Start each "
            "molecule with its number of atoms and a comment line.",
        )
    for row in filter(_is_remark, rows[start:]):
        note_hints(row.text, record)
    return record


def _refuse_second_title(titles: list[Row]) -> None:
    """More text at the top means another program's input, with its own charge and units."""
    if len(titles) > 1:
        raise line_error(
            titles[1].number,
            f"{titles[1].text[:60]!r} is neither an atom nor the one title that may start an XYZ "
            "file, so the format is unknown. Keep only the number of atoms, a comment such as "
            "'charge=0 multiplicity=1 units=angstrom' (or bohr), and the atoms.",
        )


def _is_mistyped_atom(title: Row) -> bool:
    if re.search(r"=|charge|spin|mult", title.text, re.I):
        return False
    numbers = [word for word in title.fields[:5] if parse_number(word) is not None]
    labelled = is_element(title.fields[0].rstrip("0123456789")) and len(title.fields) > 1
    return (
        len(re.findall(r"\d[.,]\d", title.text)) > 1
        or (len(numbers) > 2 and len(title.fields) < 6)
        or (labelled and len(numbers) > 1)
        or (labelled and len(title.fields) > 2 and title.fields[1] in numbers)
    )
