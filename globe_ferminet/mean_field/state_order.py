"""Which states of an active space are the lowest, once dynamic correlation counts.

Orbitals favour the state that they were made for, and CASSCF misplaces states by an electronvolt.
So close states first get orbitals that serve all alike, and NEVPT2 then orders them.
"""

from typing import Any

import numpy as np
from pyscf import mcscf, mrpt

from globe_ferminet.mean_field import ci
from globe_ferminet.mean_field.activity import report
from globe_ferminet.mean_field.casscf import ROUGH, Casscf, optimised
from globe_ferminet.mean_field.ci import Space
from globe_ferminet.mean_field.symmetry import point_group

# For the ground state alone, and for several states: how many further ones are sought, and how
# far above the last wanted one they contend, in hartree.
_SPARE_STATES, _CONTENDING = (3, 8), (0.05, 0.09)
_REORDERED = 0.06  # hartree; dynamic correlation does not close a wider gap
_PARTNERS = 1e-3  # hartree; a geometry that was typed splits a degenerate level by less
_EQUAL = 2e-5  # hartree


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
    """The lowest `states` of the contenders in their order, with their degenerate partners."""
    if _undecided(found.energies, states, _CONTENDING[states > 1]):
        found = optimised(store, found, ROUGH, point_group(store.mol), keep_core)
    found = found.only(np.argsort(found.energies))
    corrected = found.energies.copy()
    for close in _undecided(found.energies, states, _REORDERED):
        totals = np.array(_nevpt2(store, found.only(close)))
        corrected[close] = corrected[close[0]] + totals - totals.min()
    order = np.argsort(corrected, kind="stable")
    # Each wanted state's share is spread over its level, so that the orbitals stay symmetric.
    partners = np.abs(found.energies[:, None] - found.energies[order[:states]]) < _PARTNERS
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


def _undecided(energies: np.ndarray, states: int, width: float) -> list[np.ndarray]:
    """The runs of close states, not all degenerate, that begin among the wanted ones."""
    within = np.flatnonzero(energies < energies[:states][-1] + width)
    runs = np.split(within, 1 + np.flatnonzero(np.diff(energies[within]) > width))
    return [run for run in runs if run[0] < states and np.ptp(energies[run]) > _PARTNERS]


def _casci(store: Any, space: Space) -> Any:
    return mcscf.CASCI(store, space.orbitals, space.by_spin(store.mol.spin))


def _nevpt2(store: Any, found: Casscf) -> list[float]:
    """Each state's energy by strongly contracted NEVPT2. Degenerate ones share a calculation."""
    mol, orbitals, totals = store.mol, found.orbitals(store.mol), list[float]()
    for state, (vector, energy) in enumerate(zip(found.weights, found.energies, strict=True)):
        if state and energy - found.energies[state - 1] < _EQUAL:
            totals.append(totals[-1])
        elif mol.nelectron == 1 or orbitals.shape[1] == found.space(mol).columns(mol).stop:
            totals.append(energy)  # nothing is left to correlate, or no orbital to do it
        else:
            report(f"NEVPT2 of state {state}")
            solver = _casci(store, found.space(mol)).set(mo_coeff=orbitals, ci=vector)
            totals.append(energy + mrpt.NEVPT(solver).kernel())
    return totals
