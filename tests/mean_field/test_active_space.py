"""The choice of an active space, and the states that CASSCF finds in it."""

import numpy as np
import pytest
from pyscf import gto, mcscf, scf
from scipy.spatial.transform import Rotation

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.geometries import atom, diatomic, hydrogen_chain
from globe_ferminet.chemistry.molecule import relabelled, with_pseudopotentials
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.mean_field.given import given_determinant
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.mean_field.reference import solve_reference
from globe_ferminet.mean_field.states.active_space import NO_SPACE, StateSettings
from globe_ferminet.mean_field.states.casscf import follow_casscf
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.runs.references import inheritable, solve_mean_fields
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.structures.structure import plain_structure
from tests.helpers import request_for, solve_together


def guide(molecule, space="auto", states=0, basis="cc-pVDZ", **settings):
    valence = with_pseudopotentials(molecule, ["C", "N", "O", "Al", "P"])
    return solve_reference(
        valence, MeanFieldSettings(basis, **settings), StateSettings(states, space)
    )


def nitrogen(length, space="auto"):
    structure = plain_structure(with_pseudopotentials(diatomic("N", "N", length, ""), ["N"]))
    return Problem(structure, MeanFieldSettings("cc-pVDZ"), StateSettings(0, space))


def along_the_axis(structure):
    """How many electrons of each spin are in σ orbitals."""
    mol = structure.mole
    axis = np.abs(np.diff(mol.atom_coords(), axis=0)).argmax()
    sigma = "s", "p" + "xyz"[axis]
    rows = [label[2][-1] + label[3] in sigma for label in mol.ao_labels(fmt=False)]
    populations = structure.solution.densities(mol, 0) @ mol.intor("int1e_ovlp")
    return populations.diagonal(axis1=1, axis2=2)[:, rows].sum(axis=1)


def test_a_curve_takes_one_space_whose_energies_are_pyscfs():
    assert guide(nitrogen(2.07).molecule).space == NO_SPACE
    curve, stored = solve_together([nitrogen(length) for length in (2.07, 4.0, 8.0)])
    assert [one.space for one in curve] == [(6, 6)] * 3
    plain = mcscf.CASSCF(scf.RHF(curve[0].mole).run(), 6, 6).run()
    assert curve[0].energy == pytest.approx(plain.e_tot, abs=1e-6)
    assert curve[-1].energy == pytest.approx(2 * guide(atom("N"), restricted=True).energy, abs=2e-4)

    (later, alone), _ = solve_together([nitrogen(2.1), nitrogen(2.11, space="each")], stored)
    assert (later.space, alone.space) == ((6, 6), NO_SPACE)
    assert len(inheritable([nitrogen(2.07)], stored)) == 1
    assert not inheritable([nitrogen(2.07), nitrogen(2.1)], stored)


@pytest.mark.parametrize(
    ("molecule", "sigma"),
    [
        (diatomic("P", "P", 3.753, "P2+", 1), (3, 3)),  # the hole is π
        (diatomic("Al", "Al", 5.102, "Al2", 0, 2), (3, 2)),  # σπ, and not π²
        (diatomic("C", "C", 2.348, "C2"), (2, 2)),  # π⁴
    ],
    ids=["P2+", "Al2", "C2"],
)
def test_the_active_space_finds_the_true_ground_state(molecule, sigma):
    np.testing.assert_allclose(along_the_axis(guide(molecule, basis="cc-pVTZ")), sigma, atol=0.25)


def test_more_open_orbitals_than_a_space_takes_keep_one_determinant():
    chain = solve_reference(hydrogen_chain(10, 5.0), MeanFieldSettings("sto-3g"), StateSettings())
    assert chain.space == NO_SPACE and chain.spin_excess > 4


def test_excited_states_have_the_molecules_spin_and_come_in_order():
    """He's 2³S, at -2.175, lies below its 2¹S."""
    energies = [guide(relabelled(atom("He"), state=state), states=2).energy for state in (0, 1)]
    assert -2.904 < energies[0] < -2.85 and -2.146 < energies[1] < -2.12


def test_an_excited_state_beside_another_keeps_the_molecules_symmetry():
    """Stretched H2 has two ionic singlets close together, and their sum has a dipole."""
    excited = guide(relabelled(diatomic("H", "H", 4.7, ""), state=1), space="2,5", states=2)
    mol = excited.mole
    density = excited.solution.densities(mol, 1).sum(axis=0)
    dipole = scf.hf.dip_moment(mol, density, unit="au", verbose=0)
    assert np.linalg.norm(dipole) < 0.02
    longer = mol.set_geom_(1.001 * mol.atom_coords(), unit="bohr", inplace=False)
    followed = follow_casscf(longer, excited.solution)
    np.testing.assert_allclose(followed.weights, excited.solution.weights, atol=0.02)


def test_a_pyscf_solution_chooses_the_orbitals_from_other_axes_and_another_hamiltonian():
    end = Rotation.from_rotvec([0.4, 1.0, -0.3]).apply([0, 0, 2.07]) + 1
    mean_field = scf.RHF(gto.M(atom=[("N", (1, 1, 1)), ("N", end)], unit="bohr", verbose=0)).run()
    chosen = {}
    for kind, orbitals in {"π": [5, 6, 8, 9], "σ": [7, 10]}.items():
        solver = mcscf.CASCI(mean_field, len(orbitals), len(orbitals))
        start = solver.sort_mo(orbitals)
        if kind == "σ":  # a saddle point: with a trace of π, a free CASSCF ends at π and π*
            start[:, 5:9] = start[:, 5:9] @ np.kron(np.eye(2), [[0.96, 0.28], [-0.28, 0.96]])
        solver.kernel(start)
        [molecule] = as_molecules(solver)
        chosen[kind] = guide(molecule)
    assert [one.space for one in chosen.values()] == [(4, 4), (2, 2)]
    for one, expected in zip(chosen.values(), (0, 1), strict=True):
        axis = np.diff(one.mole.atom_coords(), axis=0)[0]
        on_the_axis = (
            one.mole.eval_gto("GTOval", [one.coords[0] - 0.3 * axis]) @ one.solution.active
        )
        assert (np.abs(on_the_axis).max() > 0.3) == expected
    with pytest.raises(InputError, match="a run of its own"):
        solve_mean_fields([one.problem for one in chosen.values()], {})
    [molecule] = as_molecules([mean_field])
    assert guide(molecule).energy == pytest.approx(guide(nitrogen(2.07).molecule).energy, abs=1e-7)


@pytest.mark.parametrize("spin", [1, -1])
def test_a_given_rohf_keeps_its_unpaired_electron_for_either_spin(spin):
    solver = scf.ROHF(gto.M(atom="Li", basis="cc-pVDZ", spin=1, verbose=0)).run()
    solver.mol.spin = spin
    [molecule] = as_molecules(solver)
    structure = guide(molecule)
    start = given_determinant(structure.mole, structure.frame, solver)
    assert scf.UHF(structure.mole).energy_tot(start.densities) == pytest.approx(solver.e_tot, 1e-5)


@pytest.mark.parametrize("space", ["none", "2,3"])
def test_a_given_casscf_and_another_space_are_refused(space):
    solver = mcscf.CASCI(scf.RHF(gto.M(atom="He", basis="cc-pVDZ", verbose=0)).run(), 2, 2).run()
    with pytest.raises(InputError, match="has 2 active electrons in 2 orbitals"):
        resolve(request_for({"system.active_space": space}), as_molecules(solver))
    assert resolve(request_for({"system.active_space": "2,2"}), as_molecules(solver))


def test_a_solver_that_has_not_run_is_refused():
    with pytest.raises(InputError, match="kernel"):
        as_molecules(scf.RHF(gto.M(atom="He")))


@pytest.mark.parametrize("text", ["6,6", "(6, 6)", " CAS(6e,6o) ", "6 6"])
def test_a_space_is_read_as_chemists_write_it(text):
    assert StateSettings(0, text).given_space == (6, 6)


@pytest.mark.parametrize(
    ("space", "states", "cause"),
    [
        ("six", 0, "electrons and the orbitals"),
        ("5,6", 0, "cannot have 5"),
        ("12,8", 0, "cannot have 12"),
        ("6,2", 0, "cannot have 6"),
        ("6,11", 0, "at most 10"),
        ("2,2", 4, "only 3 state"),
    ],
)
def test_a_space_that_does_not_fit_is_refused_before_any_work(space, states, cause, monkeypatch):
    monkeypatch.delattr("globe_ferminet.mean_field.problem.solve_determinant")
    with pytest.raises(InputError, match=cause):
        guide(Molecule(["N", "N"], [[0, 0, 0], [0, 0, 2]]), space, states)
