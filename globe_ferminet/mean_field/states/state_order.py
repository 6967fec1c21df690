"""Which states of an active space are the lowest, once dynamic correlation counts.

Orbitals favour the state that they were made for, and CASSCF misplaces states by an electronvolt.
So close states first get orbitals that serve all alike, and NEVPT2 then orders them.
"""

from typing import Any

import numpy as np
from pyscf import mcscf, mrpt

from globe_ferminet.mean_field.activity import report
from globe_ferminet.mean_field.states import ci, symmetry
from globe_ferminet.mean_field.states.casscf import ROUGH, Casscf, optimised
from globe_ferminet.mean_field.states.ci import Space

# For the ground state alone, and for several states: how many further ones are sought, and how
# far above the last wanted one they contend, in hartree.
_SPARE_STATES, _CONTENDING = (3, 8), (0.05, 0.09)
_REORDERED = 0.06  # hartree; dynamic correlation does not close a wider gap
_PARTNERS = 1e-3  # hartree; a geometry that was typed splits a degenerate level by less
_SAME_DENSITY = 0.05  # electrons


def contenders(store: Any, space: Space, orbitals: np.ndarray, states: int) -> Casscf:
    """CASCI's lowest states, and those just above them. The space may hold fewer than `states`."""
    report("CASCI")
    mol, room = store.mol, space.states(store.mol.spin)
    count = min(states + _SPARE_STATES[states > 1], room)
    energies, vectors = ci.lowest_states(_casci(store, space), orbitals, count)
    last = energies[:states][-1]
    limit = last + _CONTENDING[states > 1]
    if count < room:  # the highest level that was found may lack a partner
        limit = min(limit, max(energies[-1] - _PARTNERS, last + _PARTNERS))
    found = Casscf(*space.split(mol, orbitals), vectors, energies, np.ones(len(energies)))
    return found.only(energies < limit)


def lowest_of(store: Any, found: Casscf, states: int, keep_core: bool = False) -> Casscf:
    """The lowest `states` of the `contenders`, in order, with their degenerate partners."""
    group = symmetry.point_group(store.mol)
    if _undecided(found.energies, _levels(store, group, found), states, _CONTENDING[states > 1]):
        found = optimised(store, found, ROUGH, group, keep_core)
    found = found.only(np.argsort(found.energies))
    levels, corrected = _levels(store, group, found), found.energies.copy()
    for close in _undecided(found.energies, levels, states, _REORDERED):
        firsts, members = np.unique(levels[close], return_inverse=True)
        totals = np.array([_nevpt2(store, found, state) for state in firsts])
        corrected[close] = corrected[close[0]] + totals[members] - totals.min()
    order = np.argsort(corrected, kind="stable")
    # Each wanted state's share is spread over its level, so that the orbitals stay symmetric.
    partners = levels[:, None] == levels[order[:states]]
    if states == 1:  # distant fragments have further degeneracies, as between He⁺He and HeHe⁺
        partners |= corrected[:, None] < corrected.min() + _PARTNERS
    shares = np.sum(partners / partners.sum(axis=0), axis=1)
    margin = np.min(corrected[shares == 0], initial=np.inf) - corrected[order[:states][-1]]
    return found._replace(shares=shares, margin=float(margin)).only(order[shares[order] > 0])


def relaxed(store: Any, start: Casscf) -> Casscf:
    """The eigenstates most like those of `start`, in its orbitals."""
    solver = _casci(store, start.space(store.mol)).set(canonicalization=False)
    solver.fcisolver = ci.following_solver(store.mol).set(nroots=len(start.weights))
    solver.kernel(np.hstack(start[:2]), list(start.weights))
    vectors = np.reshape(solver.ci, start.weights.shape)
    return start._replace(weights=vectors, energies=np.atleast_1d(solver.e_tot))


def _levels(store: Any, group: symmetry.Group, found: Casscf) -> np.ndarray:
    """For each state, the first of its degenerate level.

    Partners have one energy, and one density once that is averaged over the point group. States
    that CASSCF makes equal by chance do not.
    """
    operations = found.active.T @ store.get_ovlp() @ group @ found.active
    own = ci.densities(store.mol, found.space(store.mol), found.weights)
    averaged = np.array([symmetry.symmetrised(operations, density) for density in own])
    alike = np.linalg.norm(averaged[:, None] - averaged, axis=(2, 3)) < _SAME_DENSITY
    return np.argmax(alike & (np.abs(found.energies[:, None] - found.energies) < _PARTNERS), axis=1)


def _undecided(
    energies: np.ndarray, levels: np.ndarray, states: int, width: float
) -> list[np.ndarray]:
    """The runs of close states, not all of one level, that begin among the wanted ones."""
    within = np.flatnonzero(energies < energies[:states][-1] + width)
    runs = np.split(within, 1 + np.flatnonzero(np.diff(energies[within]) > width))
    return [run for run in runs if run[0] < states and np.ptp(levels[run])]


def _casci(store: Any, space: Space) -> Any:
    return mcscf.CASCI(store, space.orbitals, space.by_spin(store.mol.spin))


def _nevpt2(store: Any, found: Casscf, state: int) -> float:
    """The state's energy by strongly contracted NEVPT2."""
    mol, orbitals, space = store.mol, found.orbitals(store.mol), found.space(store.mol)
    if mol.nelectron == 1 or orbitals.shape[1] == space.columns(mol).stop:
        return found.energies[state]  # nothing is left to correlate, or no orbital to do it
    report(f"NEVPT2 of state {state}")
    solver = _casci(store, space).set(mo_coeff=orbitals, ci=found.weights[state])
    return found.energies[state] + mrpt.NEVPT(solver).kernel()
