"""Geometries from SMILES, against the G2 set's optimised ones and against plain geometry."""

import numpy as np
import pytest
from ase.collections import g2
from hypothesis import given
from hypothesis import strategies as st

from globe_ferminet import Molecule
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.chemistry.sketches import (
    Strain,
    sharing_hydrogen,
    sketch,
    with_bridging_hydrogen,
)
from globe_ferminet.structures.neighbours import deformation

generators = st.integers(0, 2**32).map(np.random.default_rng)
RIGID = {
    "[B]": "B", "[C]": "C", "O": "H2O", "N": "NH3", "C": "CH4", "[CH3]": "CH3", "[CH]=O": "HCO",
    "[CH2]": "CH2_s3B1d", "C=O": "H2CO", "C=CF": "H2CCHF", "C=C=O": "H2CCO", "FOF": "F2O",
    "FCF": "H2CF2", "C1CC1": "C3H6_D3h", "C1CN1": "CH2NHCH2",
}  # fmt: skip


def distances(molecule):
    return distance_matrix(np.array(molecule.coords))


@pytest.mark.parametrize(("smiles", "name"), RIGID.items())
def test_a_molecule_without_torsions_has_its_true_spin_and_nearly_its_true_shape(smiles, name):
    atoms = g2[name]
    spin = round(atoms.get_initial_magnetic_moments().sum())
    true = Molecule(atoms.get_chemical_symbols(), atoms.positions, spin=spin, units="angstrom")
    for seed in range(3):
        assert deformation(sketch(smiles, np.random.default_rng(seed)), true) < 0.06


@given(rng=generators, smiles=st.sampled_from(["N", "O"]))
def test_a_full_opening_puts_the_centre_among_its_hydrogens(rng, smiles):
    centre, *hydrogens = sketch(smiles, rng, strain=Strain(opening=1)).coords
    np.testing.assert_allclose(np.mean(hydrogens, axis=0), centre, atol=1e-3)


@given(rng=generators)
def test_a_stretch_lengthens_one_bond(rng):
    ratios = distances(sketch("C", rng, strain=Strain(stretch=1.5)))[0, 1:]
    np.testing.assert_allclose(np.sort(ratios / ratios.min()), [1, 1, 1, 1.5])


@given(rng=generators)
def test_a_shared_hydrogen_lies_on_the_line_between_two_unchanged_fragments(rng):
    methane, water = sketch("C", rng), sketch("O", rng)
    both = sharing_hydrogen(methane, water, (1.1, 1.4), 0)
    assert both.species == ("CH5O", 0, 1)
    apart, first, second = map(distances, (both, methane, water))
    np.testing.assert_allclose(apart[1, 5], 1.1 * first[0, -1] + 1.4 * second[0, -1])
    np.testing.assert_allclose(apart[1:5, 1:5], first[:4, :4], atol=1e-9)


@given(rng=generators)
def test_a_bridging_hydrogen_is_equally_far_from_both_atoms(rng):
    *_, bridge = distances(with_bridging_hydrogen(sketch("C=O", rng)))
    assert bridge[0] == pytest.approx(bridge[1]) and bridge[2] > 2
