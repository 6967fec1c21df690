"""Notices the hydrogens that files from drawings, crystals and force fields leave out."""

import numpy as np

from globe_ferminet.chemistry.elements import ELEMENTS, NUMBERS
from globe_ferminet.chemistry.molecule import MAX_ELECTRONS, distance_matrix
from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record

_BOND_SOFTNESS = 0.35  # angstrom; a bond shorter by this has e times the order, after Pauling
_TOLERANCE = 0.6  # an aromatic carbon without its hydrogen lacks about 0.9


def missing_hydrogens_error(record: Record, atom: int, other_cure: str) -> InputError:
    return InputError(
        f"atom {atom + 1} ({ELEMENTS[record.numbers[atom]].symbol}) has too few bonds, so the file "
        "leaves out hydrogens. Add them, for example with `obabel FILE -h -O out.sdf`. If none "
        f"are missing, {other_cure}."
    )


def check_by_distances(record: Record) -> None:
    """For files without reliable bond orders. Refuses only if there is no hydrogen at all."""
    if len(record.numbers) > MAX_ELECTRONS or sorted(record.numbers) == [6, 8]:  # CO is complete
        return
    elements = [ELEMENTS[number] for number in record.numbers]
    radii = np.array([element.radius for element in elements])
    with np.errstate(all="ignore"):
        stretch = distance_matrix(np.array(record.coords)) - np.add.outer(radii, radii)
    np.fill_diagonal(stretch, np.inf)
    bonds = np.where(stretch < 0.45, np.exp(-stretch / _BOND_SOFTNESS), 0).sum(axis=1)
    for atom, element in enumerate(elements):
        if element.symbol in ("C", "N", "O") and bonds[atom] < element.valency - _TOLERANCE:
            if NUMBERS["H"] not in record.numbers:
                raise missing_hydrogens_error(record, atom, "save the atoms as an XYZ file")
            record.hints["charge"] = (
                f"atom {atom + 1} ({element.symbol}) has few bonds, but the file gives no charge. "
                "Add any missing hydrogens, or pass --charge"
            )
            return
    if sum(record.numbers) % 2:
        record.hints["charge"] = (
            "the file gives no charge, and the neutral molecule is a radical. If it is an ion, "
            "pass --charge"
        )
