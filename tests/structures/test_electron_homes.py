"""The atoms of a stretched bond start with the charges and spins that they have when apart."""

import numpy as np
import pytest

from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.structures.structure import make_structure


@pytest.mark.parametrize("length", [9, 40])
@pytest.mark.parametrize(
    ("atoms", "state", "electrons"),
    [
        (("Li", "H"), {"charge": 1}, [[1, 1], [1, 0]]),
        (("Li", "H"), {"charge": -1}, [[2, 1], [1, 1]]),
        (("Li", "F"), {"charge": -1}, [[2, 1], [5, 5]]),
        (("Li", "H"), {"spin": 2}, [[2, 1], [1, 0]]),
        (("H", "H"), {"spin": -2}, [[0, 1], [0, 1]]),
        (("N", "N"), {"spin": 6}, [[5, 2], [5, 2]]),
    ],
)
def test_ions_and_high_spins_part_into_their_atoms(atoms, state, electrons, length):
    structure = make_structure(diatomic(*atoms, length, "pair", **state))
    homes = structure.order[structure.home_atoms()]
    counts = [np.bincount(homes[k, structure.occupied[k]], minlength=2) for k in (0, 1)]
    assert np.transpose(counts).tolist() == electrons
