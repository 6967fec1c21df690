"""CASSCF's lowest states of one spin, and how they follow the nuclei.

Every function takes a molecule with at least as many up electrons as down ones.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import fci, gto, lo, mcscf, scf
from scipy import linalg

from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.scf import fitted_if_large
from globe_ferminet.mean_field.symmetry import Symmetric, symmetrised

_SPARE_STATES = 3
_CONTENDING = 0.05  # hartree; orbitals made for one state favour it by up to so much
_DEGENERATE = 1e-4  # hartree
_SPIN_SHIFT = 0.5  # hartree for each unit of S²
_MOST_CYCLES = 30
_BROKEN = 0.01  # the share of an orbital that has another symmetry
_SAME_CORE = 0.5  # an orbital that overlaps less with the first core has left it
# Hartree: to order states, to guide, and to take differences for the response.
_ROUGH, _ORDINARY, _FINE = 1e-4, 3e-6, 1e-11

_Optimum = tuple[np.ndarray, list[np.ndarray], np.ndarray]  # orbitals, states and energies


class Space(NamedTuple):
    electrons: int
    orbitals: int

    def by_spin(self, spin: int) -> tuple[int, int]:
        return (self.electrons + spin) // 2, (self.electrons - spin) // 2

    def states(self, spin: int) -> int:
        """How many have exactly this spin, by Weyl's formula."""
        (up, down), size = self.by_spin(spin), self.orbitals + 1
        return (spin + 1) * math.comb(size, up + 1) * math.comb(size, down) // size


class Casscf(NamedTuple):
    core: Float[np.ndarray, "functions core"]
    active: Float[np.ndarray, "functions active"]
    weights: Float[np.ndarray, "states up down"]  # by PySCF's strings of occupied orbitals
    energies: Float[np.ndarray, " states"]

    def space(self, mol: gto.Mole) -> Space:
        return Space(mol.nelectron - 2 * self.core.shape[1], self.active.shape[1])

    def densities(self, mol: gto.Mole, state: int) -> Float[np.ndarray, "2 functions functions"]:
        space = self.space(mol)
        own = fci.direct_spin1.make_rdm1s(
            self.weights[state], space.orbitals, space.by_spin(mol.spin)
        )
        return self.core @ self.core.T + self.active @ np.array(own) @ self.active.T


def completed(mol: gto.Mole, orbitals: np.ndarray) -> Float[np.ndarray, "functions functions"]:
    """Orthonormal orbitals, followed by the rest of the basis."""
    basis = lo.orth.lowdin(overlap := mol.intor("int1e_ovlp"))
    inside = basis.T @ overlap @ orbitals
    return np.hstack([orbitals, basis @ linalg.svd(inside)[0][:, orbitals.shape[1] :]])


def contenders(
    mean_field: Any, space: Space, orbitals: np.ndarray, states: int
) -> list[np.ndarray]:
    """The active densities of CASCI's lowest states, and of those just above them."""
    host = _host(mean_field.mol, mean_field)
    found = _contending(host, space, orbitals, states)
    electrons = space.by_spin(host.mol.spin)
    return [fci.direct_spin1.make_rdm1(one, space.orbitals, electrons) for one in found]


def solve_casscf(
    mol: gto.Mole, space: Space, orbitals: np.ndarray, states: int, name: str, chosen: bool = False
) -> Casscf:
    """The lowest states, from orbitals in the order core, active and the rest.

    Where a user has `chosen` the active orbitals, none of them is traded for one of the core.
    """
    host, optimised = _host(mol), _optimised_with_same_core if chosen else _optimised
    found = _lowest(host, space, orbitals, states, name, optimised)
    solution = _as_solution(mol, space, *found)
    if not chosen and (pure := _restored_symmetry(mol, solution)):
        found = _lowest(host, space, pure.orbitals, states, name, _keeping(pure))
    return _as_solution(mol, space, *found)


def _restored_symmetry(mol: gto.Mole, found: Casscf) -> Symmetric | None:
    """None, unless the orbitals of several states have lost the molecule's symmetry.

    An excited state can gain from mixing with one of another symmetry. Stretched H2 would become
    H⁺H⁻, with a false dipole and half its oscillator strength.
    """
    if len(found.weights) == 1:
        return None
    pure = symmetrised(mol, [found.core, found.active])
    return pure if pure.change > _BROKEN else None


def _keeping(pure: Symmetric) -> Callable[..., _Optimum]:
    """An optimisation that mixes only orbitals of one symmetry."""

    def kind(host: Any, orbitals: int, electrons: tuple[int, int]) -> Any:
        solver = mcscf.CASSCF(host, orbitals, electrons)
        allowed = solver.uniq_var_indices(host.mol.nao, solver.ncore, orbitals, None)
        allowed &= pure.representations[:, None] == pure.representations
        solver.uniq_var_indices = lambda *_: allowed
        return solver

    return functools.partial(_optimised, kind=kind)


def _lowest(
    host: Any,
    space: Space,
    orbitals: np.ndarray,
    states: int,
    name: str,
    optimised: Callable[..., _Optimum],
) -> _Optimum:
    start = _contending(host, space, orbitals, states)
    if len(start) < states:
        raise InputError(
            f"The active space of {name!r} has only {len(start)} low state(s) of its spin. Ask for "
            "fewer states, or give a larger system.active_space."
        )
    if len(start) > states:
        # Orbitals that serve all alike must first tell which of them are the lowest.
        orbitals, start, _ = optimised(host, space, orbitals, start, _ROUGH)
    return optimised(host, space, orbitals, start[:states], _ORDINARY)


def follow_casscf(mol: gto.Mole, near: Casscf) -> Casscf:
    """The states that continue those of a nearby geometry, with orbitals and signs like theirs."""
    space, overlap = near.space(mol), mol.intor("int1e_ovlp")
    core = _orthonormal(near.core, overlap)
    active = _orthonormal(near.active - core @ core.T @ overlap @ near.active, overlap)
    host, electrons = _host(mol), space.by_spin(mol.spin)
    orbitals = completed(mol, np.hstack([core, active]))
    found = _as_solution(
        mol, space, *_optimised_with_same_core(host, space, orbitals, list(near.weights), _FINE)
    )
    if (
        _restored_symmetry(mol, found)
        and (pure := symmetrised(mol, [core, active])).change < _BROKEN
    ):
        turn = active.T @ overlap @ pure.orbitals[:, core.shape[1] :][:, : space.orbitals]
        start = [fci.addons.transform_ci(one, electrons, turn) for one in near.weights]
        found = _as_solution(mol, space, *_keeping(pure)(host, space, pure.orbitals, start, _FINE))
    turns = [
        _closest_turn(new.T @ overlap @ old)
        for new, old in zip(found, (core, active), strict=False)
    ]
    weights = np.array([fci.addons.transform_ci(one, electrons, turns[1]) for one in found.weights])
    alike = np.abs(found.energies[:, None] - found.energies) < _DEGENERATE
    mixing = _closest_turn(np.tensordot(weights, near.weights, ((1, 2), (1, 2))) * alike)
    weights = np.tensordot(mixing, weights, (0, 0))
    return Casscf(found.core @ turns[0], found.active @ turns[1], weights, found.energies)


def _orthonormal(orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    return lo.orth.vec_lowdin(orbitals, overlap) if orbitals.size else orbitals


def _closest_turn(overlaps: np.ndarray) -> np.ndarray:
    return linalg.polar(overlaps)[0] if overlaps.size else overlaps


def _host(mol: gto.Mole, source: Any = None) -> Any:
    """The mean field that PySCF's CASSCF asks for its integrals. It computes them only once."""
    host = fitted_if_large(scf.rohf.ROHF(mol))
    for store in ("_eri", "with_df"):
        if getattr(source, store, None) is not None:
            setattr(host, store, getattr(source, store))
    if host._eri is None and not hasattr(host, "with_df"):
        host._eri = mol.intor("int2e", aosym="s8")
    core = host.get_hcore()  # slow with a pseudopotential
    host.get_hcore = lambda *_: core
    return host


def _solver(kind: Any, host: Any, space: Space) -> Any:
    spin = host.mol.spin
    solver = kind(host, space.orbitals, space.by_spin(spin)).set(canonicalization=False)
    return solver.fix_spin_(_SPIN_SHIFT, spin / 2 * (spin / 2 + 1))


def _contending(host: Any, space: Space, orbitals: np.ndarray, states: int) -> list[np.ndarray]:
    solver, spin = _solver(mcscf.CASCI, host, space), host.mol.spin
    count = min(states + _SPARE_STATES, space.states(spin))
    solver.fcisolver.set(nroots=count, conv_tol=1e-6)
    solver.kernel(orbitals)
    found = zip(np.atleast_1d(solver.e_tot), solver.ci if count > 1 else [solver.ci], strict=True)
    pure = [
        (energy, weights)
        for energy, weights in found
        if fci.spin_square(weights, space.orbitals, solver.nelecas)[1] < spin + 1.5
    ]
    highest = pure[:states][-1][0] + _CONTENDING
    return [weights for energy, weights in pure if energy < highest]


def _optimised_with_same_core(
    host: Any, space: Space, orbitals: np.ndarray, start: list[np.ndarray], tolerance: float
) -> _Optimum:
    """A space can be a saddle point, as N2's σ and σ* are, from which rounding tips CASSCF."""
    found = _optimised(host, space, orbitals, start, tolerance)
    cores = (host.mol.nelectron - space.electrons) // 2
    overlaps = orbitals[:, :cores].T @ host.get_ovlp() @ found[0][:, :cores]
    if np.all(np.linalg.svd(overlaps, compute_uv=False) > _SAME_CORE):
        return found
    return _optimised(host, space, orbitals, start, tolerance, _casscf_without_trades)


def _casscf_without_trades(host: Any, orbitals: int, electrons: tuple[int, int]) -> Any:
    """One that mixes the core and the active orbitals only with the empty ones."""
    solver = mcscf.CASSCF(host, orbitals, electrons)
    allowed = solver.uniq_var_indices(host.mol.nao, solver.ncore, orbitals, None)
    allowed[: solver.ncore + orbitals] = False
    solver.uniq_var_indices = lambda *_: allowed
    return solver


def _optimised(
    host: Any,
    space: Space,
    orbitals: np.ndarray,
    start: list[np.ndarray],
    tolerance: float,
    kind: Any = mcscf.CASSCF,
) -> _Optimum:
    """Any orbitals make a sound guide, so they need not converge."""
    solver, count = _solver(kind, host, space), len(start)
    solver.set(max_cycle_macro=_MOST_CYCLES, conv_tol=tolerance, chkfile=None)
    solver.fcisolver.conv_tol = tolerance / 100
    if count == 1:
        solver.kernel(orbitals, start[0])
        return solver.mo_coeff, [solver.ci], np.array([solver.e_tot])
    solver.state_average_(np.full(count, 1 / count)).kernel(orbitals, start)
    return solver.mo_coeff, solver.ci, np.array(solver.e_states)


def _as_solution(
    mol: gto.Mole, space: Space, orbitals: np.ndarray, states: list[Any], energies: np.ndarray
) -> Casscf:
    first = (mol.nelectron - space.electrons) // 2
    active = orbitals[:, first : first + space.orbitals]
    return Casscf(orbitals[:, :first], active, np.array(states), energies)
