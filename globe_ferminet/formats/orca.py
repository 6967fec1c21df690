"""Reads ORCA inputs: `* xyz`, `* xyzfile`, `* int` and `* gzmt`.

ASE's reader drops charge and spin, and ignores `! Bohrs`.
"""

import itertools
import re
from collections.abc import Iterator

from globe_ferminet.chemistry.elements import ghost_error
from globe_ferminet.chemistry.molecule import MAX_ELECTRONS
from globe_ferminet.errors import InputError
from globe_ferminet.formats.atom_rows import AtomRow, geometries, scanned
from globe_ferminet.formats.record import Record, Source, at_line, in_file, unsupported_error
from globe_ferminet.formats.text import (
    Line,
    integer_of,
    numbered,
    parse_number,
    read_lines,
    split_at,
)
from globe_ferminet.formats.xyz import read_xyz_frames

_UNSUPPORTED = {
    r"%\s*pointcharges|^q\s+[+-]?\.?\d": "point charges",
    r"\befield\b": "a field",
    r"\b(?:brokensym|flipspin|finalms)\b": "a broken-symmetry state",
    r"(?:^!.*|%\s*)\b(?:c-?pcmc?|smd|alpb|cosmo\w*|ddcosmo)\b": "a solvent",
    r"(?:^!.*|%\s*)\bqm/?(?:mm|xtb|qm2)\b": "a layered calculation",
    r"\biroot\b": "an excited state",
    r"^(?![!*])(?:.*\s)?scan(?:$|\s+[a-z]\s+\d)": "a relaxed scan",
}
_OTHER_CONSTRAINT = r"invertconstraints|(?:optimize|freeze)hydrogens|(?:fix|rigid|constrain)frag\w*"


def read_orca(source: Source) -> Iterator[Record]:
    lines = (Line(n, re.sub(r"#[^#]*#?", " ", text).strip()) for n, text in numbered(source.lines))
    states: list[tuple[int, int]] = []  # the charge and multiplicity of each block so far
    for job in split_at(lines, "$new_job"):
        for line, (pattern, what) in itertools.product(job, _UNSUPPORTED.items()):
            if re.search(pattern, line.text, re.I):
                with at_line(line.number):
                    raise unsupported_error(what)
        starts = [i for i, line in enumerate(job) if re.match(r"\*\s*[a-z]", line.text, re.I)]
        if not starts and not states:
            raise InputError(
                "the %coords block of ORCA is not read. Put the atoms between a line "
                "`* xyz CHARGE MULTIPLICITY` and a line `*`."
            )
        text = "\n".join(line.text for line in job).lower()
        for start in starts:
            with at_line(job[start].number):
                yield from _read_block(job[start:], text, source, states)


def _read_block(
    lines: list[Line], job: str, source: Source, states: list[tuple[int, int]]
) -> Iterator[Record]:
    kind, charge, multiplicity, name = (lines[0].text.strip("*").split(None, 3) + [""] * 3)[:4]
    states.append((integer_of(charge, "charge"), integer_of(multiplicity, "multiplicity")))
    in_bohr = re.search(r"^!.*\bbohrs\b|\bunits\s+bohrs\b", job, re.M)
    if kind.lower() == "xyzfile":
        path = source.path.parent / name.strip('" ')
        if states[1:] and not path.is_file():  # an earlier job would write it
            if states[-1] in states[:-1]:
                return
            raise InputError(
                "this job has another charge or spin, at a geometry that an earlier job would "
                "write. Give that file, or remove the job."
            )
        named = Source(path, read_lines(path))
        with in_file(path):
            records = list(read_xyz_frames(named))
        for record in records:
            record.stated = {what: v for what, v in record.stated.items() if what == "units"}
            record.line, record.leading_numbers = lines[0].number, None
            if in_bohr:
                record.hints["units"] = f"Bohrs is not applied to {name}. If it is, pass --units"
    else:
        record = source.new_record(lines[0].number)
        record.state("units", *(("bohr", "Bohrs") if in_bohr else ("angstrom", "the format")))
        records = list(geometries(_rows(kind.lower(), lines[1:]), _parameters(job), record))
    for record in records:
        record.state_pair(*states[-1], "input")
        _read_constraints(job, record)
        yield record


def _parameters(job: str) -> dict[str, list[float]]:
    """Those of %paras: a value, a list in brackets, or the first, the last and their number."""
    block = re.search(r"%\s*paras\b(.*?)\bend\b", job, re.S)
    found = re.findall(r"([a-z]\w*)\s*=?\s*(\[?)([-+\d.,\s]+)", block[1]) if block else []
    parameters = {}
    for name, listed, numbers in found:
        values = [x for x in map(parse_number, numbers.replace(",", " ").split()) if x is not None]
        if not listed and len(values) == 3:
            first, last, count = values
            values = scanned(first, (last - first) / max(count - 1, 1), int(count))
        parameters[name] = values
    return parameters


def _read_constraints(job: str, record: Record) -> None:
    """Those of %geom, where `{C 0:2 C}` holds the first three atoms."""
    block = re.search(r"\bconstraints\b(.*?)\bend\b", job, re.S)
    for entry in re.findall(r"\{\s*(.*?)\s*\}", block[1]) if block else []:
        if atoms := re.fullmatch(r"c\s+(\d{1,9})(?:\s*:\s*(\d{1,9}))?\s+c", entry):
            last = min(int(atoms[2] or atoms[1]), MAX_ELECTRONS)
            record.frozen |= {int(atoms[1]), *range(int(atoms[1]), last + 1)}
        else:
            record.constraint = f"the constraint {{{entry}}}"
    if keyword := re.search(rf"\b({_OTHER_CONSTRAINT})\b(?!\s+false)", job):
        record.constraint = f"the keyword {keyword[1]!r}"


def _rows(kind: str, lines: list[Line]) -> list[AtomRow]:
    if kind not in ("xyz", "int", "internal", "gzmt"):
        raise InputError(f"`* {kind}` is not read. Give the atoms as `* xyz` or `* xyzfile`.")
    end = next((i for i, line in enumerate(lines) if line.text.endswith("*")), None)
    if end is None:
        raise InputError("no `*` closes the atoms. Check that the file is complete.")
    rows = [_atom_row(line) for line in lines[: end + 1] if line.text.strip("*,$ ")]
    for index, row in enumerate(rows):
        # `* int` lists three atoms and then three values, with zeros for those not yet needed.
        if kind.startswith("int") and len(row.words) == 6:
            pairs = list(zip(row.words[:3], row.words[3:], strict=True))[:index]
            row = row._replace(words=[*itertools.chain(*pairs)])
        internal = kind != "xyz" and any(row.frozen)  # which never holds a whole atom
        rows[index] = row._replace(frozen=[True, False]) if internal else row
    return rows


def _atom_row(line: Line) -> AtomRow:
    with at_line(line.number):
        if re.match(r"\S+\s*:", line.text):
            raise ghost_error(line.text[:60])
        if re.search(r"\bz\s*=", line.text, re.I):
            raise InputError("changed nuclear charges are not supported. Remove Z = ....")
    mass = re.search(r"\bm\s*=\s*([\d.]+)", line.text, re.I)
    text = re.sub(r"\bm\s*=\s*\S+|\b(?:new|add)\w+\s.*\bend\b|[*{}]", " ", line.text, flags=re.I)
    label, *words = re.sub(r"\s+\$", "$", text).replace(",", " ").split() or [line.text]
    frozen = ["$" in word for word in words] or [False]
    words, dummy = [word.strip("$") for word in words], label.lower() in ("da", "x", "xx")
    return AtomRow(line.number, label, words, mass and parse_number(mass[1]), frozen, dummy)
