"""Finds whether one determinant is poor for a molecule, and which orbitals must then be active.

Natural orbitals from MP2, and from CIS for excited states, name the candidates. The lowest states
among these give the occupations that decide.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import gto

from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.determinant import Determinant
from globe_ferminet.mean_field.orbital_spaces import (
    canonical,
    completed,
    mp2,
    natural_orbitals,
    orthonormal,
)
from globe_ferminet.mean_field.states import ci, symmetry
from globe_ferminet.mean_field.states.active_space import CANDIDATES, MOST_ORBITALS, NO_SPACE
from globe_ferminet.mean_field.states.casscf import ORDINARY, Casscf, integral_store, optimised
from globe_ferminet.mean_field.states.ci import Space
from globe_ferminet.mean_field.states.singles import Excitation, lowest_excitations
from globe_ferminet.mean_field.states.state_order import contenders, lowest_of, relaxed

_USUAL = 6  # orbitals
# Thresholds on an occupation's distance from 0 and 2. N2 has 0.06, and singlet CH2 0.08.
_POOR, _ACTIVE, _ACTIVE_WITH_STATES = 0.075, 0.03, 0.002
_CORRELATED = 0.01  # for a full orbital, in place of _ACTIVE_WITH_STATES
_MOVED = 0.2  # electrons; a state that differs from the lowest by so many in an orbital needs it
_TIE = 0.01  # relative
_SPARE_EXCITATIONS = 16
_CIS_ERROR = 0.04  # hartree; an excitation so far above the wanted ones counts 1/e times
_EXCITED_SHARE = 0.4  # below a half, so that the ground state's orbitals stay the most occupied
_MP2_SHARE = 0.1  # beside excitations; more would mix a Rydberg orbital with an antibonding one
_HELD = 0.6  # the share of an excitation's hole and of its particle that the candidates must hold


class Ranking(NamedTuple):
    orbitals: Float[np.ndarray, "functions some"]  # natural ones, the most occupied first
    wanted: Space | None  # None if more orbitals are open than an automatic space takes
    lowest: Casscf | None = None  # the lowest states, in a window of `orbitals`


def rank_orbitals(mol: gto.Mole, solution: Determinant, states: int) -> Ranking:
    """Ranks the natural orbitals, and proposes an active space. `mol.spin` must not be negative."""
    solver, group = canonical(mol, solution.orbitals), symmetry.point_group(mol)
    single = correlated = np.sum(solver.make_rdm1(), axis=0)
    if min(mol.nelec):  # equal spins correlate little
        correlated = np.sum(mp2(solver).make_rdm1(ao_repr=True), axis=0)
    excitations = lowest_excitations(solver, states + _SPARE_EXCITATIONS) if states > 1 else []
    density = _with_excitations(single, correlated, excitations, states)
    occupations, orbitals = natural_orbitals(mol, symmetry.symmetrised(group, density))
    openness, orbitals = _openness(occupations), orbitals[:, : mol.nelec[0] + MOST_ORBITALS]
    if states == 1 and (openness > _POOR).sum() > CANDIDATES:
        return Ranking(orbitals, None)
    if mol.spin >= CANDIDATES or len(openness) == mol.nelec[0]:
        return Ranking(orbitals, NO_SPACE)

    for most in (CANDIDATES, MOST_ORBITALS):
        searched = _most_open(mol, openness, most, -np.inf)
        if _holds(mol, orbitals[:, searched.columns(mol)], excitations[: states - 1]):
            break
    else:
        return Ranking(orbitals, None)
    store = integral_store(mol, solver)
    close = contenders(store, searched, orbitals, states)
    lowest = lowest_of(store, close, states)
    if states > 1:
        return _with_correlating_orbitals(store, lowest, symmetry.symmetrised(group, correlated))

    # Along a curve, any contender may become the lowest.
    natural, filling = _in_natural_orbitals(mol, lowest, close)
    orbitals = _continued(mol, np.hstack(natural[:2]), orbitals)
    symmetric = len(symmetry.subgroup_keeping(group, solver.get_ovlp(), [single])) == len(group)
    # Hartree-Fock can put ClO2's unpaired electron on one oxygen. Only a degenerate state may be
    # less symmetric than its molecule, and it is then judged in orbitals of its own.
    sound = np.sum(lowest.weights[:, 0, 0] ** 2) > 0.5 and (symmetric or len(lowest.weights) > 1)
    if sound and not _is_poor(mol, close if symmetric else _in_own_orbitals(store, correlated)):
        return Ranking(orbitals, NO_SPACE, natural)
    openness = np.pad(_openness(close.shares @ filling), (searched.cores(mol), 0))
    most = max(_USUAL, (openness > _POOR).sum())
    return Ranking(orbitals, _most_open(mol, openness, most, _ACTIVE), natural)


def _with_correlating_orbitals(store: Any, lowest: Casscf, correlated: np.ndarray) -> Ranking:
    """Joins the orbitals that several states need with those that correlate the ground state."""
    mol = store.mol
    lowest, openness = _by_need(mol, lowest)
    needed = _most_open(mol, openness, MOST_ORBITALS, _POOR)
    lowest = _carried_over(mol, lowest, np.hstack(lowest[:2]), needed) or lowest
    size, filled = lowest.active.shape[1], lowest.space(mol).columns(mol).stop
    full, core = natural_orbitals(mol, correlated, lowest.core)
    few, empty = natural_orbitals(mol, correlated, lowest.orbitals(mol)[:, filled:])
    orbitals = np.hstack([core, lowest.active, empty])[:, : mol.nelec[0] + MOST_ORBITALS]
    openness = _openness(np.concatenate([full, np.ones(size), few]))
    wider = _most_open(mol, openness, max(CANDIDATES, size), _ACTIVE_WITH_STATES)
    widened = _carried_over(mol, lowest, orbitals, wider) or lowest
    lowest, openness = _by_need(mol, relaxed(store, widened))
    # CASSCF converges slowly with a full orbital that no empty one in the space correlates.
    below = np.arange(len(openness)) < mol.nelec[1]
    openness *= ~below | (openness > _CORRELATED)
    wanted = _most_open(mol, openness, max(_USUAL, size), _ACTIVE_WITH_STATES)
    return Ranking(_continued(mol, np.hstack(lowest[:2]), orbitals), wanted, lowest)


def _by_need(mol: gto.Mole, states: Casscf) -> tuple[Casscf, np.ndarray]:
    """The states in their natural orbitals, and a measure of each one's need to be active."""
    states, filling = _in_natural_orbitals(mol, states, states)
    moved = np.abs(filling - filling[0]).max(axis=0) > _MOVED
    return states, np.pad(_openness(states.shares @ filling) + moved, (states.core.shape[1], 0))


def _in_natural_orbitals(mol: gto.Mole, found: Casscf, served: Casscf) -> tuple[Casscf, np.ndarray]:
    """`found` in the natural orbitals of the states `served`, and how each of those fills them."""
    own = ci.densities(mol, served.space(mol), served.weights)
    rotation = np.linalg.eigh(np.tensordot(served.shares, own, 1))[1][:, ::-1]
    vectors = ci.rotated(mol, found.space(mol), found.weights, rotation)
    filling = np.einsum("sij,ik,jk->sk", own, rotation, rotation)
    return found._replace(active=found.active @ rotation, weights=vectors), filling


def _openness(occupations: np.ndarray) -> np.ndarray:
    return np.minimum(occupations, 2 - occupations)


def solve_casscf(
    mol: gto.Mole, space: Space, ranking: Ranking, states: int, name: str, chosen: bool = False
) -> Casscf:
    """The lowest states. Where a user has `chosen` the active orbitals, they stay active."""
    store, orbitals = integral_store(mol), completed(mol, ranking.orbitals)
    start = _carried_over(mol, ranking.lowest, orbitals, space) if ranking.lowest else None
    if not start or len(start.weights) < states:
        start = lowest_of(store, contenders(store, space, orbitals, states), states, chosen)
    if len(start.weights) < states:
        raise InputError(
            f"The active space of {name!r} has only {len(start.weights)} low state(s) of its spin. "
            "Ask for fewer states, or give a larger system.active_space."
        )
    if states == 1 < len(start.weights):  # one state of a degenerate level has less symmetry
        return optimised(store, start.only([0]), ORDINARY, None, chosen)
    return optimised(store, start, ORDINARY, symmetry.point_group(mol), chosen)


def _carried_over(mol: gto.Mole, found: Casscf, orbitals: Any, space: Space) -> Casscf | None:
    if (vectors := ci.carried_over(mol, found.weights, found.space(mol), space)) is None:
        return None
    core, active = space.split(mol, orbitals)
    return found._replace(core=core, active=active, weights=vectors)


def _with_excitations(
    single: np.ndarray, correlated: np.ndarray, excitations: list[Excitation], states: int
) -> np.ndarray:
    """A density matrix averaged over the ground state and the excitations that may be wanted."""
    if not excitations:
        return correlated
    energies = np.array([one.energy for one in excitations])
    shares = np.exp(-np.maximum(energies - energies[: states - 1][-1], 0) / _CIS_ERROR)
    change = np.average([one.particles - one.holes for one in excitations], 0, shares)
    return single + _MP2_SHARE * (correlated - single) + _EXCITED_SHARE * change


def _holds(mol: gto.Mole, active: np.ndarray, excitations: list[Excitation]) -> bool:
    duals = mol.intor("int1e_ovlp") @ active
    parts = [part for one in excitations for part in (one.holes, one.particles)]
    return all(np.trace(duals.T @ part @ duals) > _HELD for part in parts)


def _continued(mol: gto.Mole, first: np.ndarray, ranked: np.ndarray) -> np.ndarray:
    """The orbitals `first`, and then what they leave of the later `ranked` ones, in their order."""
    overlap, later = mol.intor("int1e_ovlp"), ranked[:, first.shape[1] :]
    return np.hstack([first, orthonormal(later - first @ (first.T @ overlap @ later), overlap)])


def _in_own_orbitals(store: Any, density: np.ndarray) -> Casscf:
    occupations, orbitals = natural_orbitals(store.mol, density)
    searched = _most_open(store.mol, _openness(occupations), CANDIDATES, -np.inf)
    return contenders(store, searched, orbitals, 1)


def _is_poor(mol: gto.Mole, found: Casscf) -> bool:
    """Whether the first state's occupations are far from those of a determinant."""
    space = found.space(mol)
    single = np.sum(np.arange(space.orbitals)[:, None] < space.by_spin(mol.spin), axis=1)
    occupations = np.linalg.eigvalsh(ci.densities(mol, space, found.weights[:1])[0])[::-1]
    return bool(np.abs(occupations - single).max() > _POOR)


def _most_open(mol: gto.Mole, openness: np.ndarray, most: int, least: float) -> Space:
    """The window of up to `most` orbitals about the frontier. It splits no degenerate set."""
    order = np.argsort(-openness, kind="stable")
    beyond = openness[order[most]] if most < len(order) else 0
    taken = [k for k in order[:most] if openness[k] > max(least, beyond * (1 + _TIE))]
    up, down = mol.nelec
    first, last = int(min([*taken, down, up - 1])), int(max([*taken, up - 1])) + 1
    return Space(mol.nelectron - 2 * first, last - first)
