"""Finds whether one determinant is poor for a molecule, and which orbitals must then be active.

Natural orbitals from MP2, and from CIS for excited states, name the candidates. A CASCI among
these gives the occupations that decide.
"""

import dataclasses
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import gto, mp, scf
from scipy import linalg

from globe_ferminet.constraints import Count
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.casscf import Space, completed, contenders
from globe_ferminet.mean_field.scf import converge, fitted_if_large
from globe_ferminet.mean_field.solution import Solution

MOST_ORBITALS = 10  # ψ holds every determinant of the space, and these give 63,504
NO_SPACE = Space(0, 0)
_CANDIDATES, _USUAL = 8, 6  # orbitals
_CORRELATED = 12  # of each spin's highest orbitals, in MP2
# Of an orbital's occupation, by its distance from 0 and 2. N2 has 0.06, and singlet CH2 0.08.
_POOR, _ACTIVE, _ACTIVE_WITH_STATES = 0.075, 0.03, 0.002
_TIE = 0.01  # relative


@dataclasses.dataclass(frozen=True)
class StateSettings:
    """The keys of the `system` section that choose the guide's determinants."""

    states: Count = 0  # 0, as in FermiNet, is the ground state alone
    active_space: str = "auto"

    @property
    def count(self) -> int:
        return max(self.states, 1)

    @property
    def given_space(self) -> Space | None:
        """None leaves the choice to `rank_orbitals`."""
        text = self.active_space.strip().lower()
        if text in ("auto", "each"):
            return None
        if text == "none":
            return NO_SPACE
        if found := re.fullmatch(r"(?:cas)?\(?\s*(\d+)e?\s*[,\s]\s*(\d+)o?\s*\)?", text):
            return Space(*map(int, found.groups()))
        raise InputError(
            f"system.active_space is {self.active_space!r}. Give the electrons and the orbitals, "
            "as in 6,6, or choose one of auto, each and none."
        )


class Ranking(NamedTuple):
    orbitals: Float[np.ndarray, "functions all"]  # natural ones, the most occupied first
    wanted: Space | None  # None if more orbitals are open than an automatic space takes


def refuse_unfit_space(mol: gto.Mole, space: Space, states: int, name: str) -> None:
    up, down = space.by_spin(abs(mol.spin))
    core = min(mol.nelec) - down
    fits = up + down == space.electrons and min(core, down) >= 0 and 0 < up <= space.orbitals
    if not (fits and space.orbitals <= (most := min(MOST_ORBITALS, mol.nao - core))):
        raise InputError(
            f"{name!r} cannot have {space.electrons} active electrons in {space.orbitals} "
            f"orbitals. Take its {abs(mol.spin)} unpaired electrons and some of its "
            f"{min(mol.nelec)} pairs, in at most {MOST_ORBITALS if not fits else most} orbitals, "
            "or set system.active_space=auto."
        )
    if (room := space.states(abs(mol.spin))) < states:
        raise InputError(
            f"An active space of {space.electrons} electrons in {space.orbitals} orbitals holds "
            f"only {room} state(s) of {name!r}. Ask for fewer states, or give a larger "
            "system.active_space."
        )


def common_space(wanted: Iterable[Space | None]) -> Space:
    """One space for all geometries of a curve."""
    listed = list(wanted)
    spaces = [space for space in listed if space and space.orbitals]
    if None in listed or not spaces:
        return NO_SPACE
    electrons = max(space.electrons for space in spaces)
    orbitals = max(space.orbitals + (electrons - space.electrons) // 2 for space in spaces)
    largest = max(spaces, key=lambda space: space.orbitals)
    return Space(electrons, orbitals) if orbitals <= _CANDIDATES else largest


def rank_orbitals(mol: gto.Mole, solution: Solution, states: int) -> Ranking:
    """`mol` has at least as many up electrons as down ones."""
    solver = _canonical(mol, solution)
    density = _correlated_density(solver)
    if states > 1:
        density += _excitations(solver, states) / states
    overlap = solver.get_ovlp()
    occupations, orbitals = (
        x[..., ::-1] for x in linalg.eigh(overlap @ density @ overlap, overlap)
    )
    openness = np.minimum(occupations, 2 - occupations)
    if states == 1 and (openness > _POOR).sum() > _CANDIDATES:
        return Ranking(orbitals, None)
    if mol.spin >= _CANDIDATES or mol.nao == max(mol.nelec):
        return Ranking(orbitals, NO_SPACE)

    first, last = _most_open(mol, openness, _CANDIDATES, -np.inf)
    space = Space(mol.nelectron - 2 * first, last - first)
    densities = contenders(solver, space, orbitals, states)
    single = (np.arange(first, last)[:, None] < mol.nelec).sum(axis=1)
    poor = np.abs(np.linalg.eigvalsh(densities[0])[::-1] - single).max() > _POOR
    occupations, turn = (x[..., ::-1] for x in np.linalg.eigh(np.mean(densities, axis=0)))
    orbitals[:, first:last] = orbitals[:, first:last] @ turn
    if not (poor or states > 1):
        return Ranking(orbitals, NO_SPACE)

    openness = np.zeros(len(openness))
    openness[first:last] = np.minimum(occupations, 2 - occupations)
    most = max(_USUAL, (openness > _POOR).sum())
    first, last = _most_open(mol, openness, most, _ACTIVE if states == 1 else _ACTIVE_WITH_STATES)
    return Ranking(orbitals, Space(mol.nelectron - 2 * first, last - first))


def _most_open(mol: gto.Mole, openness: np.ndarray, most: int, least: float) -> tuple[int, int]:
    """The range of up to `most` orbitals about the frontier. It splits no degenerate set."""
    order = np.argsort(-openness, kind="stable")
    beyond = openness[order[most]] if most < len(order) else 0
    taken = [k for k in order[:most] if openness[k] > max(least, beyond * (1 + _TIE))]
    up, down = mol.nelec
    return int(min([*taken, down, up - 1])), int(max([*taken, up - 1])) + 1


def _canonical(mol: gto.Mole, solution: Solution) -> Any:
    """The solution as PySCF's UHF, with virtual orbitals."""
    solver = fitted_if_large(scf.uhf.UHF(mol))
    orbitals = [completed(mol, c[:, :n]) for c, n in zip(solution.orbitals, mol.nelec, strict=True)]
    filling = (np.arange(mol.nao) < np.array(mol.nelec)[:, None]).astype(float)
    levels, orbitals = solver.canonicalize(np.array(orbitals), filling)
    found = {"mo_energy": levels, "mo_coeff": orbitals, "mo_occ": filling}
    return solver.set(**found, e_tot=solution.energy, converged=True)


def _correlated_density(solver: Any) -> np.ndarray:
    if not min(solver.mol.nelec):  # equal spins correlate little
        return np.sum(solver.make_rdm1(), axis=0)
    frozen = max(min(solver.mol.nelec) - _CORRELATED, 0)
    return np.sum(mp.UMP2(solver, frozen).run().make_rdm1(ao_repr=True), axis=0)


def _excitations(solver: Any, count: int) -> np.ndarray:
    """The summed change of the density in the lowest states of CIS."""
    mol = solver.mol
    if not mol.spin:  # UHF's excitations would be mostly triplets
        closed = fitted_if_large(scf.RHF(mol)).set(_eri=solver._eri)
        solver = converge(closed, np.sum(solver.make_rdm1(), axis=0))
    orbitals = solver.mo_coeff if mol.spin else [solver.mo_coeff]
    change = np.zeros((mol.nao, mol.nao))
    for amplitudes, _ in solver.TDA().set(conv_tol=1e-3).run(nstates=count).xy:
        by_spin = amplitudes if mol.spin else [amplitudes * np.sqrt(2)]
        for x, own in zip(by_spin, orbitals, strict=True):
            holes, particles = own[:, : len(x)] @ x, own[:, len(x) :] @ x.T
            change += particles @ particles.T - holes @ holes.T
    return change
