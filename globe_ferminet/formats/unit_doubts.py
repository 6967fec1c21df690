"""Notices bond lengths that suggest another unit than the one that was read."""

import math
from collections.abc import Sequence

import numpy as np

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS
from globe_ferminet.chemistry.molecule import Molecule, distance_matrix
from globe_ferminet.formats.record import Record

_SHORT, _LONG, _BROKEN = 0.63, 1.35, 2.3  # times the usual length


def doubt_units(records: Sequence[Record], molecules: Sequence[Molecule]) -> None:
    """Adds to the doubts of a file's records. A scan's ordinary frame vouches for its long ones."""
    stretches = [_shortest_stretch(molecule) for molecule in molecules]
    kinds = [(molecule.formula, molecule.input_units) for molecule in molecules]
    vouched = {kind for kind, x in zip(kinds, stretches, strict=True) if _SHORT <= x <= _LONG}
    for record, (formula, units), stretch in zip(records, kinds, stretches, strict=True):
        if stretch < _SHORT:
            cure = "pass --units angstrom" if units == "bohr" else "convert them to angstrom"
        elif _LONG < stretch < _BROKEN and units == "angstrom" and (formula, units) not in vouched:
            cure = "pass --units bohr"
        else:
            continue
        record.doubts.append(
            f"read as {units}, the shortest bond is {stretch:.2f} times its usual length. If the "
            f"numbers are in another unit, {cure}"
        )


def _shortest_stretch(molecule: Molecule) -> float:
    radii = np.array([ELEMENTS[number].radius for number in molecule.numbers]) / BOHR_IN_ANGSTROM
    stretch = distance_matrix(np.array(molecule.coords)) / np.add.outer(radii, radii)
    return stretch[np.triu_indices(len(radii), 1)].min(initial=math.inf)
