"""Holds what was read against the molecule's bonds. A hint that these back stops the reading."""

import math
from collections.abc import Sequence

from globe_ferminet.chemistry import valences
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record, line_error, missing_hydrogens_error

_SHORT, _ORDINARY, _LONG, _BROKEN = 0.63, 1.2, 1.35, 2.3  # times the usual length


def doubt_charge(record: Record, molecule: Molecule, spin_stated: bool) -> None:
    # A stated spin that suits the neutral molecule explains an odd number of electrons.
    explained = molecule.spin % 2 and spin_stated
    unsettled = molecule.charge_source == "default" and not explained
    if record.bonds_unknown:
        lacking = valences.lacking_bonds(molecule)
        if lacking.sum() > abs(molecule.charge):  # each unit of charge can stand for a bond
            atom = f"{lacking.argmax() + 1} ({molecule.symbols[lacking.argmax()]})"
            if "H" not in molecule.symbols:
                raise missing_hydrogens_error(atom, "pass --charge, or save the atoms as XYZ")
            record.doubts.append(f"atom {atom} has few bonds. Add any missing hydrogens")
        if unsettled and (molecule.spin % 2 or valences.suits_only_an_ion(molecule)):
            raise InputError(
                "the file gives no charge, and its bonds suit an ion or a radical. Add any missing "
                "hydrogens, or pass --charge (0 if it is neutral)."
            )
    if unsettled and molecule.spin % 2 and "charge" in record.hints:
        raise InputError(f"{record.hints['charge']} (0 for the neutral radical).")


def doubt_units(records: Sequence[Record], molecules: Sequence[Molecule]) -> None:
    """For all frames of a file, since a scan's ordinary frame vouches for its long ones."""
    stretches = [valences.weak_stretches(molecule).min() for molecule in molecules]
    kinds = [(molecule.formula, molecule.input_units) for molecule in molecules]
    least = dict(sorted(zip(kinds, stretches, strict=True), reverse=True))
    for record, molecule, kind, stretch in zip(records, molecules, kinds, stretches, strict=True):
        covalent = valences.stretches(molecule).min()
        found = f"read as {kind[1]}, the shortest bond is {covalent:.2f} times a single bond"
        hint = molecule.units_source == "default" and record.hints.get("units")
        if hint and _ORDINARY < least[kind] < math.inf:
            raise line_error(record.line, f"{found}, and {hint}.")
        if covalent < _SHORT:
            cure = "pass --units angstrom" if kind[1] == "bohr" else "convert them to angstrom"
        elif _LONG < least[kind] <= stretch < _BROKEN and kind[1] == "angstrom":
            cure = "pass --units bohr"
        else:
            continue
        record.doubts.append(f"{found}. If the numbers are in another unit, {cure}")
