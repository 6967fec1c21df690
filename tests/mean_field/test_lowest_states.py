"""The reference wave functions are the molecule's lowest states, by their known symmetries.

Excitation energies and geometries of molecules are from QUEST (Loos, Jacquemin and others), and
those of atoms from NIST's tables.
"""

import numpy as np
import pytest
from ase.units import Hartree
from pyscf import fci, scf

from benchmarks.quest import found_states
from benchmarks.state_symmetry import label
from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.geometries import atom, diatomic, hydrogen_chain
from globe_ferminet.chemistry.molecule import relabelled, with_pseudopotentials
from globe_ferminet.mean_field.bounds import bounds_of
from globe_ferminet.mean_field.orbital_spaces import canonical
from globe_ferminet.mean_field.reference import solve_reference
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.mean_field.states.singles import lowest_excitations
from globe_ferminet.mean_field.tables import MeanFieldSettings


def valence(molecule):
    return with_pseudopotentials(molecule, "B C N O F Na P S Cl".split())


def linear(symbols, places, charge=0, spin=None):
    coords = np.outer(places, [0.6, 0, 0.8])
    return valence(Molecule(symbols.split(), coords, charge, spin, units="angstrom"))


def reference(molecule, states=0, space="auto", basis="cc-pVTZ"):
    return solve_reference(molecule, MeanFieldSettings(basis), StateSettings(states, space))


def gaps(energies):
    return (np.array(energies[1:]) - energies[0]) * Hartree


@pytest.mark.parametrize(
    ("symbol", "ground", "gap"), [("H", -0.5, 10.2), ("Li", -7.4327, 1.848), ("Na", -0.1862, 2.10)]
)
def test_one_valence_electron_keeps_its_ground_state(symbol, ground, gap):
    energies = reference(valence(atom(symbol)), 2).solution.energies
    assert energies[0] == pytest.approx(ground, abs=5e-4)
    assert gaps(energies) == pytest.approx(gap, abs=0.06)


def test_the_hydrogen_molecular_ion_has_its_exact_states():
    labels, energies, _ = found_states(diatomic("H", "H", 2.0, "", 1), 4)
    assert labels == ["Σg+", "Σu+", "Πu", "Πu"]
    assert energies == pytest.approx([-0.6026, -0.1675, 0.0712, 0.0712], abs=3e-3)


@pytest.mark.parametrize(
    ("molecule", "expected"),
    [
        (linear("N N", [0, 1.1164], 1), ["Σg+", "Πu"]),
        (linear("H N C", [0, 0.995, 2.168]), ["Σ+", "Π"]),  # CIS and CASSCF put others below it
        (linear("C C", [0, 1.2425]), ["Σg+", "Πu"]),  # its Hartree-Fock is unstable
        (linear("B N", [0, 1.28], spin=0), ["Σ+", "Π"]),
        (linear("N O", [0, 1.15]), ["Π", "Π", "Σ+"]),  # a Rydberg state
    ],
    ids=["N2+", "HNC", "C2", "BN", "NO"],
)
def test_the_states_have_the_right_symmetries(molecule, expected):
    assert found_states(molecule, len(expected))[0] == expected


def test_a_degenerate_ground_state_stays_degenerate():
    labels, energies, _ = found_states(linear("O H", [0, 0.97]), 3)
    assert labels == ["Π", "Π", "Σ+"]
    assert abs(gaps(energies)[0]) < 1e-3 and gaps(energies)[1] == pytest.approx(4.1, abs=0.4)


def test_a_state_that_another_may_lie_below_says_so():
    """Two ionic states of H2 cross near 3 Å, and nothing is close at its equilibrium."""
    excited = [reference(relabelled(linear("H H", [0, r]), state=1), 2) for r in (3.0, 1.2)]
    assert [len(one.findings(None)["warnings"]) for one in excited] == [1, 0]


def test_nearly_dependent_functions_leave_a_chain_its_energy():
    chain = reference(hydrogen_chain(4, 1.4), 2)
    assert np.linalg.eigvalsh(chain.mole.intor("int1e_ovlp"))[0] < 1e-10
    plain = chain.mole.copy().build(basis="cc-pVDZ")
    exact = fci.FCI(scf.RHF(plain).run(), singlet=True).kernel(nroots=2)[0]
    assert chain.solution.energies[:2] == pytest.approx(exact, abs=0.09)
    assert chain.energy < chain.hartree_fock and np.abs(chain.solution.active).max() < 30


@pytest.mark.parametrize("spin", [0, 2])
def test_the_single_excitations_are_pyscfs(spin):
    one = reference(linear("Li H", [0, 1.6], spin=spin), space="none", basis="6-31g")
    solver = canonical(one.mole, one.solution.orbitals)
    theirs = (solver if spin else scf.RHF(one.mole).run()).TDA().run(nstates=6).e
    ours = [excitation.energy for excitation in lowest_excitations(solver, 3)]
    assert ours == pytest.approx(theirs[:3], abs=1e-5)


def test_more_states_than_any_space_holds_are_refused():
    with pytest.raises(InputError, match="Ask for fewer states"):
        print(reference(diatomic("H", "H", 2.0, "", 1), 14).solution)


def test_an_unpaired_electron_is_shared_by_equal_atoms():
    """Hartree-Fock puts most of ClO2's on one oxygen."""
    coords = [[0, 0, 0], [0, 1.257, 0.762], [0, -1.257, 0.762]]
    assert label(reference(valence(Molecule(["Cl", "O", "O"], coords, units="angstrom")))) == "B1"


def test_a_hole_stays_on_one_of_two_distant_atoms():
    parts = [Molecule(["He"], [[0, 0, 0]], charge) for charge in (0, 1)]
    apart = reference(diatomic("He", "He", 20, "", 1)).energy
    assert apart == pytest.approx(sum(reference(one).energy for one in parts), abs=1e-4)


@pytest.mark.parametrize(("length", "charge"), [(11, 0), (6, 1)])
def test_sodium_fluoride_is_ionic_only_until_its_atoms_are_lower(length, charge):
    """They cross at 8.3 Å, by Na's ionisation energy and F's affinity. Hartree-Fock has 4 Å."""
    one = reference(linear("Na F", [0, length]))
    electrons = one.draw_electrons(np.random.default_rng(0), 50, 1.0).reshape(50, -1, 1, 3)
    nearest = one.numbers[np.linalg.norm(electrons - one.coords, axis=-1).argmin(axis=-1)]
    assert np.median(np.sum(nearest == 9, axis=1)) == 7 + charge


@pytest.mark.parametrize(
    ("symbol", "charge", "affinity"), [("H", -1, 0.75), ("F", -1, 3.40), ("B", -1, 0.28)]
)
def test_a_bound_anion_has_about_its_electron_affinity(symbol, charge, affinity):
    found = bounds_of(reference(valence(Molecule([symbol], [[0, 0, 0]], charge)), space="none"))
    assert 0 < found.detachment * Hartree == pytest.approx(affinity, abs=0.4)


@pytest.mark.parametrize(("symbol", "charge"), [("O", -2), ("N", -1), ("He", -1)])
def test_an_unbound_anion_gains_by_losing_an_electron(symbol, charge):
    found = bounds_of(reference(valence(Molecule([symbol], [[0, 0, 0]], charge)), space="none"))
    assert found.detachment * Hartree < -0.4
