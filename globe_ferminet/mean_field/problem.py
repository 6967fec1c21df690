"""The mean-field problem of one molecule, solved in two halves: Hartree-Fock, then CASSCF."""

import contextlib
import dataclasses
import functools
import hashlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, lib

from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field import given
from globe_ferminet.mean_field.correlated import with_right_charges
from globe_ferminet.mean_field.determinant import Determinant, solve_determinant
from globe_ferminet.mean_field.states.active_space import (
    NO_SPACE,
    StateSettings,
    refuse_unfit_space,
)
from globe_ferminet.mean_field.states.casscf import Casscf, follow_casscf
from globe_ferminet.mean_field.states.ci import Space
from globe_ferminet.mean_field.states.ranking import Ranking, rank_orbitals, solve_casscf
from globe_ferminet.mean_field.tables import MeanFieldSettings, basis_of
from globe_ferminet.structures.structure import Structure

ONE_DETERMINANT = StateSettings(active_space="none")

Solution = Determinant | Casscf


class FirstHalf(NamedTuple):
    """What is found for one geometry alone, before its curve agrees on an active space."""

    determinant: Determinant
    hartree_fock: float  # the lowest determinant's energy, which a user's own need not have
    ranking: Ranking


@dataclasses.dataclass(frozen=True, eq=False)
class Problem:
    """One molecule's mean-field problem. Its methods run PySCF, and keep none of the results."""

    structure: Structure
    settings: MeanFieldSettings = MeanFieldSettings()
    states: StateSettings = ONE_DETERMINANT

    def __post_init__(self) -> None:
        """Refuses a basis or an active space that does not fit."""
        basis_of(self.molecule, self.settings, diffuse=False)
        if self.given_space not in (None, NO_SPACE):
            refuse_unfit_space(
                self.upright, self.given_space, self.states.count, self.molecule.name
            )

    @property
    def molecule(self) -> Molecule:
        return self.structure.molecule

    @functools.cached_property
    def mole(self) -> gto.Mole:
        diffuse = self.molecule.charge < 0 or self.states.count > 1
        basis = basis_of(self.molecule, self.settings, diffuse)
        return to_pyscf(self.structure.molecule_in_frame, basis)

    @functools.cached_property
    def upright(self) -> gto.Mole:
        """`mole` with its unpaired electrons up, as CASSCF takes it."""
        return self.mole.copy().set(spin=abs(self.molecule.spin))

    @property
    def key(self) -> str:
        """Names the geometry and its state. Run folders hold these names, so they cannot change."""
        numbers, coords = self.structure.numbers, self.structure.coords.round(7) + 0.0
        return _digest(self._state, (numbers.tolist(), coords.tolist()))

    @property
    def curve(self) -> str:
        """Names the geometries that take one active space."""
        alone = self.molecule.pyscf_solution or self.states.active_space.strip().lower() == "each"
        return self.key if alone else _digest(self._state, self.molecule.formula)

    @property
    def recipe(self) -> str:
        """Names the settings, which together with `key` fix the solution."""
        fields = dataclasses.fields(MeanFieldSettings)
        return _digest(*(getattr(self.settings, field.name) for field in fields))

    @property
    def _state(self) -> tuple[Any, ...]:
        molecule, chosen = self.molecule, (self.states.count, self.states.given_space)
        return molecule.charge, molecule.spin, molecule.pseudopotentials, *chosen

    @property
    def given_space(self) -> Space | None:
        """The active space that the job fixes, or None if the occupations are to choose it."""
        own = self.molecule.pyscf_solution
        if given.has_active_space(own):
            return given.space_of(own)
        determinant_chosen = (own or self.settings.restricted) and self.states.count == 1
        return self.states.given_space or (NO_SPACE if determinant_chosen else None)

    def first_half(self) -> FirstHalf:
        """Hartree-Fock, and the orbitals that it describes poorly."""
        own, name, frame = self.molecule.pyscf_solution, self.molecule.name, self.structure.frame
        if (by_user := own and not given.has_active_space(own)) or self.settings.restricted:
            near = given.given_determinant(self.mole, frame, own) if by_user else None
            found = lowest = solve_determinant(self.mole, self.settings.restricted, name, near)
            with contextlib.suppress(InputError):  # the user's choice may be all that converges
                lowest = self._lowest_determinant()
        else:
            found = lowest = self._lowest_determinant()
        with lib.with_omp_threads(1):  # CI has many tiny tasks, over which threads only wait
            if self.given_space == NO_SPACE:
                ranking = Ranking(np.zeros((0, 0)), NO_SPACE)
            elif given.has_active_space(own):
                ranking = given.given_ranking(self.upright, frame, own, found)
            else:
                upright = found.orbitals[::-1] if self.molecule.spin < 0 else found.orbitals
                ranking = rank_orbitals(self.upright, Determinant(upright, 0.0), self.states.count)
        ranking = ranking._replace(wanted=self.given_space or ranking.wanted)
        return FirstHalf(found, min(found.energy, lowest.energy), ranking)

    def _lowest_determinant(self) -> Determinant:
        name, plain = self.molecule.name, MeanFieldSettings(rydberg_p=False)
        found = solve_determinant(self.mole, False, name)
        return with_right_charges(self.mole, basis_of(self.molecule, plain, True), found, name)

    def second_half(self, space: Space, first: FirstHalf) -> Solution:
        count, name = self.states.count, self.molecule.name
        if space == NO_SPACE and count == 1:
            return first.determinant
        refuse_unfit_space(self.upright, space, count, name)
        chosen = given.has_active_space(self.molecule.pyscf_solution)
        with lib.with_omp_threads(1):
            return solve_casscf(self.upright, space, first.ranking, count, name, chosen)

    def follow(self, near: Solution, coords: np.ndarray) -> Solution:
        """The solution at other coordinates that continues `near`."""
        mol = self.upright if isinstance(near, Casscf) else self.mole
        mol = mol.set_geom_(coords, unit="bohr", inplace=False)
        with lib.with_omp_threads(1):
            if isinstance(near, Casscf):
                return follow_casscf(mol, near)
            return solve_determinant(mol, self.settings.restricted, self.molecule.name, near)


def needs_reference(states: StateSettings, molecules: Sequence[Molecule]) -> bool:
    """Whether the job asks for something that only a reference wave function can give."""
    own = states.given_space not in (None, NO_SPACE) or any(m.pyscf_solution for m in molecules)
    return own or states.count > 1


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]
