"""Nearby geometries, rigid motions and frequencies."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pyscf import gto, scf
from pyscf.hessian import thermo
from scipy.stats import ortho_group

from globe_ferminet import Molecule
from globe_ferminet.chemistry import geometries as g
from globe_ferminet.chemistry.molecule import moved
from globe_ferminet.mean_field.stiffness import hartree_fock_hessian
from globe_ferminet.relaxing.minimum import frequencies
from globe_ferminet.structures.motions import frame_response, split_motions
from globe_ferminet.structures.neighbours import deformation, like
from globe_ferminet.structures.structure import make_structure
from tests.helpers import LIH

seeds = st.integers(0, 2**31)
SYMMETRIC = [g.methane(), g.hydrogen_chain(3, 1.8), Molecule(["H"] * 3, np.eye(3), charge=1)]
WATER = Molecule(["O", "H", "H"], [[0, 0, 0], [1.43, 0, 1.2], [-1.43, 0, 1.2]])


def placed(molecule, rng):
    turn = ortho_group.rvs(3, random_state=rng)
    return moved(molecule, molecule.coords @ turn + rng.normal(0, 9, 3))


@pytest.mark.parametrize("molecule", SYMMETRIC, ids=lambda m: m.name)
@given(seed=seeds)
def test_a_template_keeps_the_frame_and_bonds_of_a_symmetric_molecule_from_jumping(molecule, seed):
    rng, template = np.random.default_rng(seed), make_structure(molecule)
    shift = rng.uniform(-0.03, 0.03, template.coords.shape)
    given = placed(moved(molecule, molecule.coords + shift), rng)
    laid = like(template, given)
    assert np.linalg.norm(laid.coords - template.coords) <= np.linalg.norm(shift) + 1e-9
    assert laid.orbitals == template.orbitals
    np.testing.assert_allclose(laid.frame.apply(given.coords)[laid.order], laid.coords, atol=1e-9)


@given(seed=seeds, anchored=st.booleans())
def test_the_order_of_the_atoms_is_no_deformation(seed, anchored):
    rng, molecule = np.random.default_rng(seed), g.methane(0.2, seed)
    order = rng.permutation(5)
    other = placed(
        Molecule(np.array(molecule.symbols)[order], np.array(molecule.coords)[order]), rng
    )
    assert deformation(molecule, other) < 1e-9
    assert deformation(molecule, moved(other, 1.1 * np.array(other.coords))) == pytest.approx(
        np.log(1.1)
    )
    template = make_structure(molecule, anchored_frame=anchored)
    laid = like(template, other)
    assert np.array_equal(other.numbers[laid.order], template.numbers)
    assert np.linalg.norm(laid.coords - template.coords) < 0.25


@given(seed=seeds, anchored=st.booleans())
def test_the_frames_response_is_the_slope_of_the_frame_coordinates(seed, anchored):
    rng = np.random.default_rng(seed)
    coords = np.array([[0, 0, 0], [3, 0, 0], [0.5, 2, 0], [0.5, 0.4, 1]]) + rng.uniform(
        -0.1, 0.1, (4, 3)
    )
    before = make_structure(Molecule(["N", "H", "H", "H"], coords), anchored_frame=anchored)
    step = 1e-7 * rng.normal(size=(4, 3))
    after = make_structure(moved(before.molecule, coords + step), anchored_frame=anchored)
    predicted = frame_response(before) @ (step @ before.frame.axes)[before.order].ravel()
    np.testing.assert_allclose((after.coords - before.coords).ravel(), predicted, atol=1e-11)


@pytest.mark.parametrize("molecule", [g.atom("N"), LIH, *SYMMETRIC], ids=lambda m: m.name)
@pytest.mark.parametrize("anchored", [False, True])
def test_the_response_of_a_symmetric_frame_only_removes_rigid_motions(molecule, anchored):
    structure = make_structure(molecule, anchored_frame=anchored)
    internal = split_motions(structure.coords)[1]
    expected = {"N": 0, "LiH": 1, "methane_0": 9, "H3_1.8": 4, "H3+": 3}[molecule.name]
    assert internal.shape[1] == np.linalg.matrix_rank(frame_response(structure), 1e-8) == expected
    assert np.linalg.norm(frame_response(structure), 2) < (5 if anchored else 1.5)


@pytest.mark.parametrize("molecule", [LIH, WATER], ids=["LiH", "H2O"])
def test_frequencies_agree_with_pyscfs_analysis_of_its_analytic_hessian(molecule):
    from ase.data import atomic_masses_common

    structure = make_structure(molecule)
    mol = gto.M(atom=[*zip(structure.numbers.tolist(), structure.coords, strict=True)], unit="bohr")
    hessian = scf.RHF(mol).run(verbose=0).Hessian().kernel()
    masses = atomic_masses_common[structure.numbers]
    expected = thermo.harmonic_analysis(mol, hessian, mass=masses)["freq_wavenumber"]
    modes = split_motions(structure.coords)[1]
    found = frequencies(masses, modes, hartree_fock_hessian(structure, modes, basis="sto-3g"))
    np.testing.assert_allclose(found, expected, rtol=3e-3)


@given(seed=seeds, anchored=st.booleans())
def test_with_fragment_frames_the_largest_fragment_lies_as_it_does_alone(seed, anchored):
    rng = np.random.default_rng(seed)
    for molecule in (LIH, WATER):
        coords = np.vstack([[40, 30, 0], placed(molecule, rng).coords - 9 * rng.random(3) - 30])
        both = Molecule(["He", *molecule.symbols], coords)
        inside = make_structure(both, fragment_frame=True, anchored_frame=anchored)
        alone = make_structure(molecule, anchored_frame=anchored).coords
        np.testing.assert_allclose(inside.coords[inside.numbers != 2], alone, atol=1e-8)
        again = make_structure(placed(both, rng), fragment_frame=True, anchored_frame=anchored)
        np.testing.assert_allclose(again.coords, inside.coords, atol=1e-6)
