"""Reads Tripos MOL2 files.

IOData takes the element from the atom's name, so that a carbon named CA becomes calcium.
"""

import re
from collections.abc import Iterator

from globe_ferminet.chemistry.valences import sybyl_charge
from globe_ferminet.errors import InputError
from globe_ferminet.formats.keys import nearly_whole
from globe_ferminet.formats.record import Record, Source, at_line, periodic_error
from globe_ferminet.formats.text import Line, integer_of, numbered, parse_number, position_of

Sections = dict[str, list[Line]]


def read_mol2(source: Source) -> Iterator[Record]:
    for start, sections in _molecules(source.lines):
        record = source.new_record(start)
        with at_line(start):
            _read_molecule(sections, record)
        yield record


def _molecules(lines: list[str]) -> Iterator[tuple[int, Sections]]:
    sections: Sections = {}
    start, name = 1, ""
    for line in numbered(lines):
        text = line.text.strip()
        if text.upper().startswith("@<TRIPOS>"):
            name = text[9:].upper()
            if name == "MOLECULE":
                if sections:
                    yield start, sections
                start, sections = line.number, {}
            sections[name] = []
        elif sections and not text.startswith("#") and (text or name == "MOLECULE"):
            sections[name].append(Line(line.number, text))
    yield start, sections


def _read_molecule(sections: Sections, record: Record) -> None:
    header, atoms = sections.get("MOLECULE", []), sections.get("ATOM", [])
    counts = next((line.text for line in header[1:] if line.text), "")
    if not counts or not atoms:
        raise InputError("a MOLECULE or ATOM section is missing. Check that the file is complete.")
    if (count := integer_of(counts.split()[0], "count of atoms")) != len(atoms):
        raise InputError(f"{count} atoms are announced but {len(atoms)} follow. Correct the count.")
    if "CRYSIN" in sections:
        raise periodic_error("remove the CRYSIN section")
    record.title = header[0].text.strip("*")
    record.state("units", "angstrom", "the format")
    bonds = [line.text.split()[1:4] for line in sections.get("BOND", [])]
    bonded = {atom for bond in bonds for atom in bond[:2]}
    partial, types = [], {}
    for line in atoms:
        words = line.text.split()
        with at_line(line.number):
            if len(words) < 6:
                raise InputError("expected a number, a name, x, y, z and a type. Correct it.")
            element = _symbol(words[5], words[1], words[0] in bonded)
            record.add_atom(element, position_of(words[2:5]))
            if (charge := parse_number(words[8]) if len(words) > 8 else 0.0) is None:
                raise InputError(f"the charge {words[8]!r} is not a number. Correct it.")
        partial.append(charge)
        types[words[0]] = words[5]
    record.bonds_unknown = True
    attributes = [
        line.text.lower().expandtabs(1).partition(" ")
        for line in sections.get("UNITY_ATOM_ATTR", [])
    ]
    if formal := [integer_of(value, key) for key, _, value in attributes if key == "charge"]:
        record.state("charge", sum(formal), "formal charges")
    elif total := nearly_whole(sum(partial)):
        record.state("charge", total, "sum of partial charges")
    elif (implied := sybyl_charge(types, bonds)) and implied % 2 == 0:  # a radical stops later
        record.questions["charge"] = (
            f"the atom types and bonds suggest the charge {implied:+d}, which the file does not "
            "state. Add any missing hydrogens, or pass --charge (0 if it is neutral)"
        )


def _symbol(kind: str, name: str, bonded: bool) -> str:
    if re.fullmatch(r"[A-Z][a-z]?(?:\..+)?|[A-Z]{2}\..+", kind):  # SYBYL's, such as C.ar
        return kind.partition(".")[0]
    # In force fields such as GAFF, a bonded na is nitrogen and ca is carbon.
    two_letters = not bonded or re.match("cl|si|br|al|be|li|mg|du|lp|fe|se", kind, re.I)
    symbol = kind if two_letters else kind[0]
    if name.lstrip("0123456789")[:1].lower() != symbol[0].lower():
        raise InputError(
            f"the name {name!r} and the type {kind!r} do not tell the element. Use SYBYL types."
        )
    return symbol
