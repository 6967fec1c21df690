"""Reads PDB files, one molecule per model.

ASE cuts the atom records. Its whole reader would drop the charges, and keep every alternate site.
"""

import re
from collections.abc import Iterator

from ase.data import chemical_symbols

from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record, Source, at_line, line_error, periodic_error
from globe_ferminet.formats.text import Line, numbered, parse_number, position_of

_OTHER_NUMBERS = {"CRYST1", "REMARK", "SIGATM", "TVECT ", "TITLE ", "COMPND", "HEADER"}


def read_pdb(source: Source) -> Iterator[Record]:
    atoms: list[Line] = []
    for line in numbered([*source.lines, "END"]):
        kind = line.text.lstrip()[:6].upper()
        if kind.startswith(("ATOM", "HETATM")):
            atoms.append(Line(line.number, line.text.lstrip().ljust(80)))
        elif kind == "CRYST1" and not set(map(parse_number, line.text.split()[1:4])) <= {0, 1}:
            with at_line(line.number):  # a cell of 1 angstrom stands for none
                raise periodic_error("remove the CRYST1 line")
        elif atoms and kind.strip() in ("END", "ENDMDL", "MODEL"):
            yield _read_model(atoms, source.new_record(atoms[0].number))
            atoms = []
        elif kind not in _OTHER_NUMBERS and re.search(r"(?: *-?\d{1,4}\.\d{3}){3}", line.text):
            raise line_error(line.number, "an atom's line must start with ATOM or HETATM. Fix it.")


def _read_model(atoms: list[Line], record: Record) -> Record:
    from ase.io.proteindatabank import read_atom_line

    charges, sites = [], set()
    for line in atoms:
        with at_line(line.number):
            try:
                symbol, _, site, residue, position, *_ = read_atom_line(
                    line.text[:54].ljust(76) + line.text[76:]  # ASE warns about occupancies
                )
            except ValueError:
                position = None
            # Shifted columns would cut the digits of one number into another.
            if position is None or any(line.text[column] != "." for column in (34, 42, 50)):
                raise InputError(
                    "x, y and z are not in columns 31 to 54, with three decimals. Restore the "
                    "columns of this PDB record."
                )
            sites |= {site} - {" "}
            if len(sites) > 1:
                raise InputError("atoms have alternate locations (column 17). Keep one of them.")
            symbol = symbol or _symbol_in_name(line.text[12:16], residue)
            record.add_atom(symbol, position_of([str(value) for value in position]))
            charges.append(_charge(line.text[78:80].strip()))
    record.state("units", "angstrom", "the format")
    if any(charges):
        record.state("charge", sum(charges), "formal charges")
    record.bonds_unknown = True
    return record


def _symbol_in_name(name: str, residue: str) -> str:
    """By the standard, it ends in the name's second column. Many programs start it in the first."""
    letters = re.sub(r"^[\d\s]+|[^A-Z\s].*", "", name.upper()).strip()
    if len(letters) < 2 or letters == residue.upper().rstrip("+-") or letters[:2] in ("CL", "SI"):
        return letters if len(letters) <= 2 else letters[:2]
    fills_columns = name[0] == "H" and name[3] != " "
    if name[0].isalpha() and not fills_columns and letters[:2].capitalize() in chemical_symbols:
        raise InputError(
            f"the name {name.strip()!r} may mean {letters[0]} or {letters[:2].capitalize()}. Put "
            "the element into columns 77 and 78."
        )
    return letters[0] if name[0].isalpha() or letters[0] in "HCNOPS" else letters[:2]


def _charge(word: str) -> int:
    if not re.fullmatch(r"0?|\d?[+-]|[+-]\d", word):
        raise InputError(f"columns 79 and 80 hold {word!r}, not a charge such as 1-. Correct them.")
    return int(word.strip("+-") or bool(word)) * (-1 if "-" in word else 1)
