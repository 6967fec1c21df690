"""Reads ORCA inputs: `* xyz`, `* xyzfile`, `* int` and `* gzmt`.

ASE's reader drops charge and spin, and ignores `! Bohrs`.
"""

import itertools
import re
from collections.abc import Iterator

from globe_ferminet.chemistry.elements import ghost_error
from globe_ferminet.errors import InputError
from globe_ferminet.formats.atom_lines import element_of, integer_of, position_of
from globe_ferminet.formats.record import Record, Source, at_line, in_file
from globe_ferminet.formats.text import Line, numbered, read_lines
from globe_ferminet.formats.xyz import read_xyz_frames
from globe_ferminet.formats.zmatrix import read_zmatrix


def read_orca(source: Source) -> Iterator[Record]:
    lines = (Line(n, re.sub(r"#[^#]*#?", " ", text).strip()) for n, text in numbered(source.lines))
    jobs = itertools.groupby(lines, lambda line: line.text.lower() == "$new_job")
    for index, job in enumerate(list(group) for is_break, group in jobs if not is_break):
        starts = [i for i, line in enumerate(job) if re.match(r"\*\s*[a-z]", line.text, re.I)]
        if not starts and index == 0:
            raise InputError(
                "the %coords block of ORCA is not read. Put the atoms between a line "
                "`* xyz CHARGE MULTIPLICITY` and a line `*`."
            )
        text = "\n".join(line.text for line in job)
        in_bohr = re.search(r"^!.*\bbohrs\b|\bunits\s+bohrs\b", text, re.I | re.M)
        for start in starts:
            with at_line(job[start].number):
                yield from _read_block(job[start:], source, bool(in_bohr), later_job=index > 0)


def _read_block(
    lines: list[Line], source: Source, in_bohr: bool, later_job: bool
) -> Iterator[Record]:
    kind, charge, multiplicity, name = (lines[0].text.strip("*").split(None, 3) + [""] * 3)[:4]
    pair = integer_of(charge, "charge"), integer_of(multiplicity, "multiplicity")
    if kind.lower() == "xyzfile":
        path = source.path.parent / name.strip('" ')
        if later_job and not path.is_file():  # an earlier job would write it
            return
        named = Source(path, read_lines(path))
        with in_file(path):
            records = list(read_xyz_frames(named))
        for record in records:
            record.stated = {what: v for what, v in record.stated.items() if what == "units"}
            record.line, record.leading_numbers = lines[0].number, None
            if in_bohr:
                record.hints["units"] = f"Bohrs is not applied to {name}. If it is, pass --units"
    else:
        records = [source.new_record(lines[0].number)]
        _read_atoms(kind.lower(), lines[1:], records[0])
        records[0].state("units", *(("bohr", "Bohrs") if in_bohr else ("angstrom", "the format")))
    for record in records:
        record.state_pair(*pair, "input")
        yield record


def _read_atoms(kind: str, lines: list[Line], record: Record) -> None:
    if kind not in ("xyz", "int", "internal", "gzmt"):
        raise InputError(f"`* {kind}` is not read. Give the atoms as `* xyz` or `* xyzfile`.")
    end = next((i for i, line in enumerate(lines) if line.text.endswith("*")), None)
    if end is None:
        raise InputError("no `*` closes the atoms. Check that the file is complete.")
    rows = [(line.number, words) for line in lines[: end + 1] if (words := _atom_words(line))]
    if kind == "xyz":
        for number, (label, *words) in rows:
            with at_line(number):
                record.add_atom(element_of(label), position_of(words))
    elif rows:
        if kind != "gzmt":
            rows = [(n, _interleaved(words, index)) for index, (n, words) in enumerate(rows)]
        read_zmatrix(rows, {}, record)


def _atom_words(line: Line) -> list[str]:
    with at_line(line.number):
        if re.match(r"\S+\s*:", line.text):
            raise ghost_error(line.text[:60])
        if re.search(r"\bz\s*=", line.text, re.I):
            raise InputError("changed nuclear charges are not supported. Remove Z = ....")
    # Masses, basis sets and the marks of frozen coordinates leave the molecule as it is.
    text = re.sub(r"\bm\s*=\s*\S+|\b(?:new|add)\w+\s.*\bend\b|[$*]", " ", line.text, flags=re.I)
    return text.replace(",", " ").split()


def _interleaved(words: list[str], earlier_atoms: int) -> list[str]:
    """`* int` lists three atoms and then three values, with zeros for those not yet needed."""
    if len(words) != 7:
        return words[:1] + [""] * 7  # which no row of a Z-matrix matches
    pairs = list(zip(words[1:4], words[4:], strict=True))[:earlier_atoms]
    return [words[0], *itertools.chain(*pairs)]
