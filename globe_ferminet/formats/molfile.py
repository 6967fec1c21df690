"""Reads MOL files and SDF, V2000 and V3000, with formal charges and radicals.

The readers of ASE and IOData drop both, and do not notice implicit hydrogens.
"""

import dataclasses
import itertools
import re
from collections.abc import Iterator

from globe_ferminet.chemistry.elements import ELEMENTS
from globe_ferminet.errors import InputError
from globe_ferminet.formats import hydrogens
from globe_ferminet.formats.atom_lines import element_of, integer_of, position_of
from globe_ferminet.formats.keys import meaning_of, state_key
from globe_ferminet.formats.record import Record, Source, at_line, line_error
from globe_ferminet.formats.text import Line, numbered

_ORDERS = {1: 1, 2: 2, 3: 3, 4: 1.5, 9: 0, 10: 0}  # 4 aromatic, 9 dative, 10 hydrogen bond
_UNPAIRED = {2: 1, 3: 2}  # by RAD; 1 is a singlet carbene
_NO_HYDROGENS = {"He", "Ne", "Ar", "Li", "Na", "Be", "Mg", "Al"}


@dataclasses.dataclass
class _Atom:
    charge: int = 0
    radical: int = 0
    valence: int | None = None  # with implicit hydrogens, where the file fixes it
    bonds: list[float] = dataclasses.field(default_factory=list)


def read_molfiles(source: Source) -> Iterator[Record]:
    for is_end, group in itertools.groupby(
        numbered(source.lines), lambda line: line.text.strip() == "$$$$"
    ):
        lines = list(group)
        if not is_end and any(line.text.strip() for line in lines):
            record = source.new_record(lines[0].number)
            with at_line(record.line):
                _read_molfile(lines, record)
            yield record


def _read_molfile(lines: list[Line], record: Record) -> None:
    # Editors add and drop blank lines at the top, so the version marks the counts line.
    marked = (i for i, line in enumerate(lines) if re.search(r"\d *V[23]000\s*$", line.text, re.I))
    start = next(marked, 3)
    end = next((i for i, line in enumerate(lines) if line.text.split() == ["M", "END"]), 0)
    if end <= start:
        raise InputError("this molecule has no line `M  END`. Check that the file is complete.")
    header = [line.text for line in lines[:start]]
    record.title = header[-3].strip() if start >= 3 else None
    read_table = _read_v3000 if "V3000" in lines[start].text.upper() else _read_v2000
    atoms = read_table(lines[start:end], record)
    if not atoms:
        raise InputError("this molecule has no atoms. Remove it.")
    record.state("units", "angstrom", "the format")
    if any(atom.charge for atom in atoms):
        record.state("charge", sum(atom.charge for atom in atoms), "formal charges")
    _read_data_items(lines[end:], record)
    _state_radicals(atoms, record)
    _check_hydrogens(atoms, record)
    drawn = start >= 2 and re.search(r"(?<![a-z])2D(?![a-z])", header[-2], re.I)
    flat = not any(z for _, _, z in record.coords)
    if flat and len(atoms) > 1 and (drawn or any(len(atom.bonds) > 3 for atom in atoms)):
        raise InputError(
            "this is a 2D drawing, not a geometry. Make one, for example with `obabel FILE "
            "--gen3d -O out.sdf`. If the coordinates are meant, save them as an XYZ file."
        )


def _columns(text: str, count: int, what: str) -> list[int]:
    """Leading integers, three columns wide; they touch from 100 on."""
    words = text.split()[:count]
    if re.match(rf"(?:  \d| \d\d|\d\d\d){{{count}}}", text):
        words = [text[3 * index : 3 * index + 3] for index in range(count)]
    return [integer_of(word, what) for word in words + [""] * (count - len(words))]


def _read_v2000(lines: list[Line], record: Record) -> list[_Atom]:
    with at_line(lines[0].number):
        count, bonds = _columns(lines[0].text, 2, "count of atoms or bonds")
        if min(count, bonds) < 0 or len(lines) <= count + bonds:
            raise InputError(
                f"{count} atoms and {bonds} bonds are announced but fewer follow. Correct that."
            )
    atoms = {}
    for index, line in enumerate(lines[1 : count + 1], start=1):
        with at_line(line.number):
            words = re.sub(r"(?<=\.\d{4})(?=-)", " ", line.text).split()
            position = position_of(words[:3])
            record.add_atom(element_of("".join(words[3:4])), position)
            flags = [integer_of(word, "atom's flag") for word in words[4:10]] + [0] * 6
            code, valence = flags[1], flags[5]
            atoms[index] = _Atom(
                4 - code if code else 0, 2 * (code == 4), valence % 15 if valence else None
            )
    for line in lines[count + 1 : count + bonds + 1]:
        with at_line(line.number):
            _add_bond(atoms, *_columns(line.text, 3, "bond's atom or type"))
    _read_properties(lines[count + bonds + 1 :], atoms)
    return list(atoms.values())


def _read_properties(lines: list[Line], atoms: dict[int, _Atom]) -> None:
    superseded = False
    for line in lines:
        words = line.text.split()
        if words and re.fullmatch(r"[+-]?\d*\.\d+", words[0]):
            raise line_error(line.number, "more atoms than are announced. Correct the count.")
        if words[:2] not in (["M", "CHG"], ["M", "RAD"]):
            continue
        if not superseded:  # one such line replaces all charges and radicals of the atom block
            superseded = True
            for atom in atoms.values():
                atom.charge = atom.radical = 0
        with at_line(line.number):
            values = [integer_of(word, f"value after {words[1]}") for word in words[2:]]
            if not values or len(values) != 2 * values[0] + 1:
                raise InputError("expected a count, and as many atoms with values. Correct it.")
            for index, value in zip(values[1::2], values[2::2], strict=True):
                setattr(_atom(atoms, index), "charge" if words[1] == "CHG" else "radical", value)


def _read_v3000(lines: list[Line], record: Record) -> list[_Atom]:
    atoms: dict[int, _Atom] = {}
    block, text, announced = "", "", None
    for line in lines[1:]:
        text += re.sub(r"^\s*M\s+V30\s?", "", line.text).rstrip()
        if text.endswith("-"):  # continued on the next line
            text = text[:-1]
            continue
        words, text = text.upper().split() + [""] * 5, ""
        with at_line(line.number):
            if words[0] in ("BEGIN", "END"):
                block = words[1] if words[0] == "BEGIN" else ""
            elif words[0] == "COUNTS":
                announced = integer_of(words[1], "count of atoms")
            elif block == "ATOM" and words[0]:
                record.add_atom(element_of(words[1].capitalize()), position_of(words[2:5]))
                keys = dict(word.split("=", 1) for word in words if "=" in word)
                charge, radical, valence = (
                    integer_of(keys.get(key, "0"), key) for key in ("CHG", "RAD", "VAL")
                )
                atom = _Atom(charge, radical, max(valence, 0) if valence else None)
                atoms[integer_of(words[0], "atom's index")] = atom
            elif block == "BOND" and words[0]:
                kind, first, second = (integer_of(w, "bond's atom or type") for w in words[1:4])
                _add_bond(atoms, first, second, kind)
    if not announced == len(atoms) == len(record.numbers):
        raise InputError(f"COUNTS does not match the {len(atoms)} atoms that follow. Correct it.")
    return list(atoms.values())


def _atom(atoms: dict[int, _Atom], index: int) -> _Atom:
    if index not in atoms:
        raise InputError(f"there is no atom {index}. Correct this line.")
    return atoms[index]


def _add_bond(atoms: dict[int, _Atom], first: int, second: int, kind: int) -> None:
    for index in (first, second):
        _atom(atoms, index).bonds.append(_ORDERS.get(kind, 1))


def _read_data_items(lines: list[Line], record: Record) -> None:
    for head, value in itertools.pairwise(lines):
        key = re.match(r">.*?<([^>]*)>", head.text)
        if key and (meaning := meaning_of(key[1])) and len(value.text.split()) == 1:
            with at_line(value.number):
                state_key(record, meaning, value.text.strip(), f"data item {key[1]}")


def _state_radicals(atoms: list[_Atom], record: Record) -> None:
    if "spin" in record.stated or not any(atom.radical for atom in atoms):
        return
    unpaired = [_UNPAIRED[atom.radical] for atom in atoms if atom.radical in _UNPAIRED]
    record.state("spin", sum(unpaired), "radicals")
    if len(unpaired) > 1:
        record.doubts.append(
            f"the file does not say how its {len(unpaired)} radical centres couple, so their "
            "spins are taken as parallel. Pass --spin for another state"
        )


def _check_hydrogens(atoms: list[_Atom], record: Record) -> None:
    if len(atoms) > 1 and not any(atom.bonds for atom in atoms) and 1 in record.numbers:
        hydrogens.check_by_distances(record)  # ASE writes no bonds
        return
    for index, (number, atom) in enumerate(zip(record.numbers, atoms, strict=True)):
        if ELEMENTS[number].symbol in _NO_HYDROGENS:
            continue
        # An ion bonds like the neutral atom with as many electrons.
        outer, shell = ((number - 2) % 8, 8) if number > 2 else (1, 2)
        usual = min(outer - atom.charge, shell - outer + atom.charge)
        usual -= {1: 2, **_UNPAIRED}.get(atom.radical, 0)
        if (usual if atom.valence is None else atom.valence) - sum(atom.bonds) >= 1:
            raise hydrogens.missing_hydrogens_error(
                record, index, "mark the atom's charge or radical, or save the atoms as XYZ"
            )
        if usual - sum(atom.bonds) >= 1:
            record.hints["spin"] = (
                f"atom {index + 1} has a free valence, but the file gives no spin. Pass --spin"
            )
