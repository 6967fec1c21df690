import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import ortho_group

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry import geometries as g
from globe_ferminet.chemistry.molecule import moved, with_pseudopotentials
from globe_ferminet.mean_field.localised import hartree_fock
from globe_ferminet.mean_field.localised.alignment import aligned
from globe_ferminet.mean_field.localised.localisation import basis_mask, fit_to_mask
from globe_ferminet.mean_field.localised.stretched import shorter_geometries
from globe_ferminet.mean_field.localised.valence import solve_targets
from globe_ferminet.structures.structure import make_structure
from tests.helpers import LI, LIH, H

WATER = Molecule(["O", "H", "H"], [[0, 0.22, 0], [1.43, -0.89, 0], [-1.43, -0.89, 0]])


def test_the_water_mask_is_the_papers():
    mask = basis_mask(make_structure(WATER).orbitals, [range(5), [5], [6]]).T.astype(int).tolist()
    assert mask[:3] == np.eye(3, 7, dtype=int).tolist()
    assert sorted(mask[3:]) == [[0, 0, 0, 1, 1, 0, 1], [0, 0, 0, 1, 1, 1, 0]]


def test_the_fit_undoes_a_known_mixing():
    rng = np.random.default_rng(0)
    mask = np.kron(np.eye(4), np.ones((2, 1)))
    local = mask / np.sqrt(2)
    scrambled = local @ np.linalg.qr(rng.normal(size=(4, 4)))[0]
    mixing, loss = fit_to_mask(scrambled, mask)
    assert abs(np.linalg.det(mixing)) == pytest.approx(1)
    assert loss < 1e-6
    np.testing.assert_allclose(scrambled @ mixing, local, atol=1e-3)


@pytest.mark.parametrize("basis", ["sto-6g", "6-31g"])
@pytest.mark.parametrize(
    "molecule",
    [
        H,
        LI,
        LIH,
        WATER,
        g.atom("N"),
        g.diatomic("O", "H", 1.8, "OH-", -1),
        g.diatomic("H", "H", 2, "triplet", spin=2),
        Molecule(["He"], [[0, 0, 0]], spin=2),
    ],
    ids=lambda m: m.name,
)
def test_localising_leaves_the_wave_function_unchanged(molecule, basis):
    structure = make_structure(molecule)
    localised = hartree_fock.solve_hartree_fock(structure, basis)
    with hartree_fock.lib.with_omp_threads(1):
        guess = hartree_fock._bonding_guess(structure, localised.basis)
        canonical = hartree_fock.run_scf(localised.basis, "", guess).mo_coeff
    walkers = structure.draw_electrons(np.random.default_rng(0), 5, 0.7)
    for walker in walkers:
        blocks = [
            localised.basis.eval_gto("GTOval_sph", walker[s])[structure.occupied[s]] for s in (0, 1)
        ]
        expected = sum(np.linalg.slogdet(block @ canonical[:, : len(block)])[1] for block in blocks)
        value = sum(
            np.linalg.slogdet(block @ localised.coefficients[:, filled])[1]
            for block, filled in zip(blocks, structure.occupied, strict=True)
        )
        assert value == pytest.approx(expected, abs=1e-6)


def test_chain_orbitals_sit_on_their_bonds_with_one_sign():
    structure = make_structure(g.hydrogen_chain(6, 1.4, 2.4))
    coefficients = hartree_fock.solve_hartree_fock(structure).coefficients
    for column, orbital in zip(coefficients.T, structure.orbitals, strict=True):
        assert column[list(orbital.atoms)].min() > 0.4
        assert np.abs(np.delete(column, orbital.atoms)).max() < 0.1


def test_waters_lone_pair_takes_the_p_function_across_the_plane():
    coefficients = hartree_fock.solve_hartree_fock(make_structure(WATER)).coefficients
    assert coefficients[4, 2] == pytest.approx(1, abs=0.1)


def test_an_scf_that_stalls_is_retried_and_then_reported(monkeypatch, caplog):
    mol = hartree_fock.check_basis(make_structure(WATER), "sto-6g")
    expected = hartree_fock.run_scf(mol, "water").e_tot
    monkeypatch.setattr("globe_ferminet.mean_field.scf._MAX_CYCLES", 3)
    retried = hartree_fock.run_scf(mol, "water")
    assert retried.converged and retried.e_tot == pytest.approx(expected, abs=1e-7)
    assert not caplog.text
    monkeypatch.setattr("globe_ferminet.mean_field.scf._MAX_CYCLES", 1)
    hartree_fock.run_scf(mol, "water")
    assert "'water' did not converge" in caplog.text


def test_an_unknown_basis_is_refused():
    with pytest.raises(InputError, match="no basis"):
        hartree_fock.check_basis(make_structure(H), "nonsense")


def test_chlorines_five_inner_orbitals_are_its_tightest():
    target = hartree_fock.solve_hartree_fock(make_structure(g.atom("Cl", -1)))
    sizes = np.diag(target.coefficients.T @ target.basis.intor("int1e_r2") @ target.coefficients)
    assert sizes[:5].max() < 0.5 < 2 < sizes[5:].min()


def test_stretched_water_keeps_its_bonds():
    """From its own guess, Hartree-Fock pairs the two hydrogens instead."""
    stretched = moved(WATER, 3.0 * np.array(WATER.coords))
    for ecp in ((), ["O"]):
        chosen = make_structure(with_pseudopotentials(stretched, ecp))
        target = solve_targets(chosen, "cc-pvdz", "ccecp-cc-pvdz")
        shares = target.coefficients * (target.basis.intor("int1e_ovlp") @ target.coefficients)
        on_atoms = np.add.reduceat(shares, target.basis.aoslice_by_atom()[:, 2]) / shares.sum(0)
        for orbital, column in zip(chosen.orbitals, on_atoms.T, strict=True):
            assert column[list(orbital.atoms)].min() > (0.9 if orbital.core else 0.3)


@given(seed=st.integers(0, 2**31))
def test_the_way_to_a_stretched_geometry_keeps_the_other_bonds(seed):
    rng, coords = np.random.default_rng(seed), np.array(g.methane().coords)
    assert not shorter_geometries(make_structure(g.methane(0.05, seed)))
    coords[1] *= rng.uniform(1.5, 4)
    structure = make_structure(moved(g.methane(), coords))
    path = np.array([*shorter_geometries(structure), structure.coords])
    lengths = np.sort(np.linalg.norm(path[:, 1:] - path[:, :1], axis=-1))
    np.testing.assert_allclose(lengths[:, :3], np.linalg.norm(coords[2]))
    growth = lengths[1:, 3] / lengths[:-1, 3]
    assert lengths[0, 3] < 2.2 and growth.min() > 1 and growth.max() <= 1.25


@pytest.mark.parametrize("length", [1.7, 1.8, 1.9, 2.0])
def test_a_radicals_single_electron_always_points_along_z(length):
    target = hartree_fock.solve_hartree_fock(make_structure(g.diatomic("O", "H", length, "OH")))
    assert target.coefficients[4, -1] == pytest.approx(1, abs=1e-3)


def test_nearby_geometries_get_like_orbitals_of_their_own_states():
    shapes = [make_structure(g.methane(0.1, seed), anchored_frame=True) for seed in (1, 2)]
    first, second = map(hartree_fock.solve_hartree_fock, shapes)
    turn = ortho_group.rvs(5, random_state=0)
    scrambled = dataclasses.replace(second, coefficients=second.coefficients @ turn)
    mended = aligned([first, scrambled])[1].coefficients
    np.testing.assert_allclose(mended, second.coefficients, atol=0.1)
    mixing = np.linalg.lstsq(second.coefficients, mended)[0]
    np.testing.assert_allclose(second.coefficients @ mixing, mended, atol=1e-10)
    np.testing.assert_array_equal(aligned([first, second])[1].coefficients, second.coefficients)
