"""Reads MOL files and SDF. RDKit parses each table, once its columns have been restored."""

import itertools
import re
from collections.abc import Iterator
from typing import Any

from globe_ferminet.chemistry.elements import atomic_number
from globe_ferminet.errors import InputError
from globe_ferminet.formats.keys import meaning_of, state_key
from globe_ferminet.formats.record import Record, Source, at_line, missing_hydrogens_error
from globe_ferminet.formats.text import Line, numbered, split_at

_METALS = ("Li", "Na", "Be", "Mg", "Al")  # RDKit would give these hydrogens too
_ATOM = re.compile(r"\s*(-?\d*[.,]\d+)\s*(-?\d*[.,]\d+)\s*(-?\d*[.,]\d+)\s+(\S+)(.*)")
_MARKS = re.compile(r"^M  RAD +\d+(.*)", re.M)  # RDKit counts the singlet's, 1, as a triplet


def read_molfiles(source: Source) -> Iterator[Record]:
    for lines in split_at(numbered(source.lines), "$$$$"):
        if any(line.text.strip() for line in lines):
            record = source.new_record(lines[0].number)
            with at_line(record.line):
                _read_molfile(lines, record)
            yield record


def _read_molfile(lines: list[Line], record: Record) -> None:
    from rdkit import Chem, rdBase

    # Editors add and drop blank lines at the top, so the version marks the counts line.
    marked = (i for i, line in enumerate(lines) if re.search(r"\d *V[23]000\s*$", line.text, re.I))
    start = next(marked, 3)
    end = next((i for i, line in enumerate(lines) if line.text.split() == ["M", "END"]), 0)
    if end <= start:
        raise InputError("this molecule has no line `M  END`. Check that the file is complete.")
    title, program, _ = (["", "", ""] + [line.text for line in lines[:start]])[-3:]
    table = "\n".join(["\n\n", *_in_columns(lines[start:end]), "M  END\n"])
    with rdBase.BlockLogs():
        molecule = Chem.MolFromMolBlock(table, sanitize=False, removeHs=False)
    if not molecule or not molecule.GetNumAtoms():
        raise InputError("this table's counts do not suit its atoms and bonds. Correct them.")
    atoms, record.title = list(molecule.GetAtoms()), title.strip()
    for atom, position in zip(atoms, molecule.GetConformer().GetPositions(), strict=True):
        record.add_atom(atom.GetSymbol(), position.tolist(), atom.GetIsotope())
    record.state("units", "angstrom", "the format")
    if any(atom.GetFormalCharge() for atom in atoms):
        record.state("charge", Chem.GetFormalCharge(molecule), "formal charges")
    for head, value in itertools.pairwise(lines[end:]):
        key = re.match(r">.*?<([^>]*)>", head.text)
        if key and (meaning := meaning_of(key[1])) and len(value.text.split()) == 1:
            with at_line(value.number):
                state_key(record, meaning, value.text.strip(), f"data item {key[1]}")
    _state_radicals(atoms, table, record)
    molecule.UpdatePropertyCache(strict=False)
    # ASE writes no bonds.
    record.bonds_unknown = len(atoms) > 1 and not molecule.GetNumBonds() and 1 in record.numbers
    for atom in atoms:
        if atom.GetTotalNumHs() and atom.GetSymbol() not in _METALS and not record.bonds_unknown:
            cure = "mark the atom's charge or radical, or save the atoms as XYZ"
            raise missing_hydrogens_error(f"{atom.GetIdx() + 1} ({atom.GetSymbol()})", cure)
    drawn = re.search(r"(?<![a-z])2D(?![a-z])", program, re.I)
    flat = len(atoms) > 1 and not any(z for _, _, z in record.coords)
    if flat and (drawn or any(atom.GetDegree() > 3 for atom in atoms)):
        raise InputError(
            "this is a 2D drawing, not a geometry. Make one, for example with `obabel FILE "
            "--gen3d -O out.sdf`. If the coordinates are meant, save them as an XYZ file."
        )


def _in_columns(lines: list[Line]) -> Iterator[str]:
    """Tabs and pasting shift the fixed columns of V2000."""
    atoms, doublets = 0, []
    for index, (number, text) in enumerate(lines):
        words = text.split()
        if words[:2] == ["M", "V30"] or text.upper().rstrip().endswith("V3000"):
            yield f"M  V30 {' '.join(words[2:])}" if index else "  0" * 10 + "999 V3000"
        elif atom := _ATOM.fullmatch(text):
            with at_line(number):
                atomic_number(atom[4])  # RDKit would not say which it lacks
            atoms, flags = atoms + 1, atom[5].split() + ["0"] * 2
            doublets += [atoms] * (flags[1] == "4")
            position = "".join(f"{x:>10.10}" for x in atom.groups()[:3])
            yield f"{position} {atom[4].capitalize():3}{flags[0]:>2}" + _joined(flags[1:], 3)
        elif words[:1] == ["M"] and words[1:2] in (["CHG"], ["RAD"], ["ISO"]):
            doublets *= words[1] == "ISO"  # the others replace what the atoms' lines say
            yield f"M  {words[1]}{_joined(words[2:3], 3)}{_joined(words[3:], 4)}"
        elif words and all(re.fullmatch(r"\d{1,3}", word) for word in words[:3]):
            yield _joined(words if index else words[:2] + ["0"] * 8 + ["999 V2000"], 3)
        elif words:
            yield text
    yield from (f"M  RAD  1{atom:4}   2" for atom in doublets)  # RDKit ignores this older mark


def _joined(words: list[str], width: int) -> str:
    return "".join(word.rjust(width) for word in words)


def _state_radicals(atoms: list[Any], table: str, record: Record) -> None:
    unpaired = [count for atom in atoms if (count := atom.GetNumRadicalElectrons())]
    if unpaired and "spin" not in record.stated:
        singlets = sum(marks.split()[1::2].count("1") for marks in _MARKS.findall(table))
        singlets += table.count("RAD=1")
        record.state("spin", sum(unpaired) - 2 * singlets, "radicals")
        if len(unpaired) - singlets > 1:
            record.doubts.append(
                "the file does not say how its radical centres couple, so their spins are taken "
                "as parallel. Pass --spin for another state"
            )
