"""Walkers start from the distribution of their reference wave function."""

import itertools

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy import stats
from scipy.spatial.distance import cdist, pdist

from globe_ferminet.mean_field.determinant import Determinant, occupied_orbitals
from globe_ferminet.mean_field.starts import _draw_points, draw_electrons
from globe_ferminet.mean_field.states.casscf import Casscf

TWO_H2 = "H 0 0 0; H 0 0 1.4; H 50 0 0; H 50 1.4 0"


def mole(atoms, spin=0):
    return gto.M(atom=atoms, unit="bohr", basis="6-31g", spin=spin, verbose=0)


def determinant(mol):
    orbitals = np.zeros((2, mol.nao, max(mol.nelec)))
    for padded, own in zip(orbitals, occupied_orbitals(scf.UHF(mol).run()), strict=True):
        padded[:, : own.shape[1]] = own
    return Determinant(orbitals, 0.0)


def casci(mol, orbitals, electrons, states=1, optimised=False):
    spin = mol.spin / 2
    kind = mcscf.CASSCF if optimised else mcscf.CASCI
    solver = kind(scf.RHF(mol).run(), orbitals, electrons).fix_spin_(0.5, spin * (spin + 1))
    solver.fcisolver.nroots = states
    solver.run()
    core, active, _ = np.split(solver.mo_coeff, [solver.ncore, solver.ncore + orbitals], axis=1)
    weights = np.array(solver.ci if states > 1 else [solver.ci])
    return Casscf(core, active, weights, np.zeros(states), np.ones(states))


def draw(mol, reference, count=300, state=0, seed=0):
    """The positions of each spin's electrons."""
    slots = draw_electrons(mol, reference, state, np.random.default_rng(seed), count)
    return [slots[:, spin, :electrons] for spin, electrons in enumerate(mol.nelec)]


def on_first_side(by_spin, axis, middle):
    """The numbers of up and down electrons on one side of a plane that occur among the walkers."""
    counts = np.array([(own[..., axis] < middle).sum(axis=1) for own in by_spin])
    return {*map(tuple, counts.T.tolist())}


def test_rows_are_drawn_by_their_squared_determinant():
    rng, count = np.random.default_rng(0), 20_000
    values, filled = np.linalg.qr(rng.normal(size=(6, 4)))[0], np.array([1, 0, 1, 1], bool)
    drawn = np.sort(_draw_points(values, np.tile(filled, (count, 1)), rng), axis=1)
    subsets = [*map(list, itertools.combinations(range(6), 3))]
    found = [(drawn == rows).all(axis=1).sum() for rows in subsets]
    exact = [count * np.linalg.det(values[rows][:, filled]) ** 2 for rows in subsets]
    assert stats.chisquare(found, exact).pvalue > 0.001


@pytest.mark.parametrize("spin", [1, -1])
def test_a_radicals_walkers_have_the_moments_of_its_orbitals(spin):
    mol = mole("O 0 0 0; H 0 0 1.8", spin)
    solution = determinant(mol)
    by_spin = draw(mol, solution, 2000)
    squares, heights = mol.intor("int1e_r2"), mol.intor("int1e_r")[2]
    for own, density in zip(by_spin, solution.densities, strict=True):
        assert (own**2).sum(axis=(1, 2)).mean() == pytest.approx(np.sum(density * squares), 0.05)
        # Exchange lowers the variance of a sum over the electrons.
        exchange = np.trace(density @ heights @ density @ heights)
        variance = np.sum(density * mol.intor("int1e_zz")) - exchange
        assert own[..., 2].sum(axis=1).var() == pytest.approx(variance, 0.12)
    for walker in np.hstack(by_spin):
        assert pdist(walker).min() > 0 and cdist(walker, mol.atom_coords()).min() > 0
    np.testing.assert_equal(draw(mol, solution, 2000), by_spin)


def test_distant_molecules_keep_their_own_electrons():
    mol = mole(TWO_H2)
    for reference in (determinant(mol), casci(mol, 4, 4)):
        assert on_first_side(draw(mol, reference), 0, 25) == {(1, 1)}


def test_stretched_hydrogen_starts_as_atoms_and_its_ionic_state_as_ions():
    mol = mole("H 0 0 0; H 0 0 14")
    states = casci(mol, 2, 2, states=2)
    assert on_first_side(draw(mol, states, state=1), 2, 7) <= {(0, 0), (1, 1)}
    assert on_first_side(draw(mol, states), 2, 7) == {(0, 1), (1, 0)}


def test_an_intact_bond_keeps_the_density_of_its_active_space():
    mol = mole("H 0 0 -0.7; H 0 0 0.7")
    found = casci(mol, 2, 2, optimised=True)
    exact = np.sum(found.densities(mol, 0)[0] * mol.intor("int1e_zz"))
    assert np.mean(draw(mol, found, 3000)[0][..., 2] ** 2) == pytest.approx(exact, 0.1)


@pytest.mark.parametrize("sign", [1, -1])
def test_stretched_nitrogen_starts_as_two_quartets(sign):
    """Their coupling to a triplet leaves each atom's three electrons any spin but the last."""
    atoms = "N 0 0 0; N 0 0 12"
    septet = scf.ROHF(mole(atoms, 6)).run()
    solver = mcscf.CASCI(septet, 6, (4, 2)).fix_spin_(0.01, 2).run()
    found = Casscf(*np.split(septet.mo_coeff, [4, 10], axis=1)[:2], solver.ci[None], [0], [1])
    sides = on_first_side(draw(mole(atoms, 2 * sign), found)[::sign], 2, 6)
    assert sides == {(5, 2), (4, 3), (3, 4)}
