"""A molecule whose orbitals come from a mean field, and not from a list of bonds."""

import contextlib
import dataclasses
import functools
import hashlib
import math
from typing import Any, NamedTuple

import numpy as np
from pyscf import gto, lib

from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.frame import canonical_frame, principal_frames
from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.chemistry.orbitals import Orbital
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field import expansion, given, starts
from globe_ferminet.mean_field.active_space import (
    NO_SPACE,
    StateSettings,
    common_space,
    refuse_unfit_space,
)
from globe_ferminet.mean_field.casscf import Casscf, follow_casscf
from globe_ferminet.mean_field.ci import Space
from globe_ferminet.mean_field.correlated import with_right_charges
from globe_ferminet.mean_field.expansion import Window
from globe_ferminet.mean_field.ranking import Ranking, rank_orbitals, solve_casscf
from globe_ferminet.mean_field.solution import MeanFieldSettings, Solution, aligned, solve
from globe_ferminet.mean_field.tables import Gaussians, basis_of, in_slots, tabulate

ONE_DETERMINANT = StateSettings(active_space="none")
_STEP = 2e-3  # bohr, of the central differences

Guide = Solution | Casscf


class FirstHalf(NamedTuple):
    """What is found for one geometry alone."""

    determinant: Solution
    hartree_fock: float  # the lowest determinant's energy, which a user's own need not have
    ranking: Ranking

    @property
    def wanted(self) -> Space | None:
        return self.ranking.wanted


@dataclasses.dataclass(frozen=True, eq=False)
class GuidedStructure(Structure):
    """Its `orbitals` only count the electrons' slots. PySCF runs when it is first needed.

    The wave function does not depend on the frame, which only orients a degenerate open shell.
    """

    mean_field: MeanFieldSettings = MeanFieldSettings()
    states: StateSettings = ONE_DETERMINANT
    _found: dict[str, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @functools.cached_property
    def mole(self) -> gto.Mole:
        symbols = tuple(self.molecule.symbols[atom] for atom in self.order)
        inside = relabelled(self.molecule, symbols=symbols, coords=self.coords)
        diffuse = inside.charge < 0 or self.states.count > 1
        basis = basis_of(inside, self.mean_field.basis, diffuse, self.mean_field.rydberg_p)
        return to_pyscf(inside, basis)

    @functools.cached_property
    def upright(self) -> gto.Mole:
        """`mole` with its unpaired electrons up, as CASSCF takes it."""
        return self.mole.copy().set(spin=abs(self.molecule.spin))

    @property
    def key(self) -> str:
        """Names the geometry and its state, which with `recipe` fix the solution."""
        return _digest(self._state, (self.numbers.tolist(), (self.coords.round(7) + 0.0).tolist()))

    @property
    def curve(self) -> str:
        """Names the geometries that take one active space."""
        alone = self.molecule.pyscf_solution or self.states.active_space.strip().lower() == "each"
        return self.key if alone else _digest(self._state, self.molecule.formula)

    @property
    def _state(self) -> tuple[Any, ...]:
        molecule, states = self.molecule, self.states
        chosen = states.count, states.given_space
        return molecule.charge, molecule.spin, molecule.pseudopotentials, *chosen

    @property
    def given_space(self) -> Space | None:
        """None leaves the choice to the occupations."""
        own = self.molecule.pyscf_solution
        if given.has_active_space(own):
            return given.space_of(own)
        determinant_chosen = (own or self.mean_field.restricted) and self.states.count == 1
        return self.states.given_space or (NO_SPACE if determinant_chosen else None)

    @property
    def recipe(self) -> str:
        """Names the settings with which the solution is made."""
        fields = dataclasses.fields(MeanFieldSettings)
        return _digest(*(getattr(self.mean_field, field.name) for field in fields))

    @property
    def solution(self) -> Guide:
        if "solution" not in self._found:
            if isinstance(self.template, GuidedStructure):
                self.take(self._following(self.template.solution, self.coords))
            else:
                first = self.first_half()
                self.take(self.solved_in(common_space([first.wanted]), first), first.hartree_fock)
        return self._found["solution"]

    def first_half(self) -> FirstHalf:
        """Hartree-Fock, and the orbitals that it leaves open. A curve then agrees on a space."""
        own, name = self.molecule.pyscf_solution, self.molecule.name
        if (by_user := own and not given.has_active_space(own)) or self.mean_field.restricted:
            near = given.given_determinant(self.mole, self.frame, own) if by_user else None
            found = lowest = solve(self.mole, self.mean_field.restricted, name, near)
            with contextlib.suppress(InputError):  # the user's choice may be all that converges
                lowest = self._lowest_determinant()
        else:
            found = lowest = self._lowest_determinant()
        with lib.with_omp_threads(1):  # CI has many tiny tasks, over which threads only wait
            if self.given_space == NO_SPACE:
                ranking = Ranking(np.zeros((0, 0)), NO_SPACE)
            elif given.has_active_space(own):
                ranking = given.given_ranking(self.upright, self.frame, own, found)
            else:
                upright = found.orbitals[::-1] if self.molecule.spin < 0 else found.orbitals
                ranking = rank_orbitals(self.upright, Solution(upright, 0.0), self.states.count)
        ranking = ranking._replace(wanted=self.given_space or ranking.wanted)
        return FirstHalf(found, min(found.energy, lowest.energy), ranking)

    def _lowest_determinant(self) -> Solution:
        name, diffuse = self.molecule.name, basis_of(self.molecule, MeanFieldSettings.basis, True)
        return with_right_charges(self.mole, diffuse, solve(self.mole, False, name), name)

    def solved_in(self, space: Space, first: FirstHalf) -> Guide:
        count, name = self.states.count, self.molecule.name
        if space == NO_SPACE and count == 1:
            return first.determinant
        refuse_unfit_space(self.upright, space, count, name)
        chosen = given.has_active_space(self.molecule.pyscf_solution)
        with lib.with_omp_threads(1):
            return solve_casscf(self.upright, space, first.ranking, count, name, chosen)

    def take(self, solution: Guide, hartree_fock: float = math.nan) -> None:
        """Uses a solution that was stored, or found in another thread or on another host."""
        self._found.clear()
        self._found.update(solution=solution, hartree_fock=hartree_fock)

    @property
    def known_hartree_fock(self) -> float:
        """The energy of the molecule's lowest determinant, or NaN if that has not been sought."""
        return self._found.get("hartree_fock", math.nan)

    @property
    def space(self) -> Space:
        found = self.solution
        return found.space(self.mole) if isinstance(found, Casscf) else NO_SPACE

    @property
    def window(self) -> Window:
        if isinstance(self.template, GuidedStructure):
            return self.template.window
        if self.given_space == NO_SPACE and "solution" not in self._found:
            return Window()
        found = self.solution
        electrons = self.molecule.electrons
        return expansion.window_of(found, electrons) if isinstance(found, Casscf) else Window()

    @property
    def energy(self) -> float:
        """The guide's own."""
        found = self.solution
        return float(
            found.energies[self.molecule.state] if isinstance(found, Casscf) else found.energy
        )

    @property
    def spin_excess(self) -> float:
        """The guide's ⟨S²⟩ - S(S + 1)."""
        if isinstance(found := self.solution, Casscf):
            return 0.0
        overlaps = found.orbitals[0].T @ self.mole.intor("int1e_ovlp") @ found.orbitals[1]
        return float(min(self.molecule.electrons) - np.sum(overlaps**2))

    def gaussians(self, slots: int, window: Window) -> Gaussians:
        """For a program with so many slots of each spin."""
        return tabulate(self.mole, *self._arrays(self.solution, slots, window))

    def response(self, slots: int, window: Window) -> list[np.ndarray]:
        """The slopes by the nuclei of `gaussians`' orbitals and weights, with two axes in front."""
        if "displaced" not in self._found:
            shifts = _STEP * np.eye(self.coords.size)[3:].reshape(-1, *self.coords.shape)
            self._found["displaced"] = [
                [self._displaced(sign * shift) for shift in shifts] for sign in (1, -1)
            ]
        ahead, behind = (
            zip(*(self._arrays(one, slots, window) for one in side), strict=True)
            for side in self._found["displaced"]
        )
        slopes = []
        for first, second in zip(ahead, behind, strict=True):
            rest = (np.subtract(first, second) / (2 * _STEP)).reshape(-1, 3, *first[0].shape)
            slopes.append(np.concatenate([-rest.sum(axis=0)[None], rest]))  # a translation has none
        return [*in_slots(self.mole, slopes[0]), slopes[1]]

    def _displaced(self, shift: np.ndarray) -> Guide:
        found = self._following(self.solution, self.coords + shift)
        if isinstance(found, Solution) and isinstance(self.solution, Solution):
            return aligned(self.mole, found, self.solution)
        return found

    def _following(self, near: Guide, coords: np.ndarray) -> Guide:
        mol = self.upright if isinstance(near, Casscf) else self.mole
        mol = mol.set_geom_(coords, unit="bohr", inplace=False)
        with lib.with_omp_threads(1):
            if isinstance(near, Casscf):
                return follow_casscf(mol, near)
            return solve(mol, self.mean_field.restricted, self.molecule.name, near)

    def _arrays(self, found: Guide, slots: int, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The orbitals' columns and the determinants' weights."""
        count, electrons = slots + window.virtuals, self.molecule.electrons
        if isinstance(found, Casscf):
            weights = expansion.weights(found, electrons, self.molecule.state, window)
            return expansion.columns(found, electrons, count), weights
        padding = (0, 0), (0, 0), (0, count - max(electrons))
        return np.pad(found.orbitals, padding), expansion.single_determinant(window)

    def draw_electrons(self, rng: np.random.Generator, count: int, width: float) -> np.ndarray:
        return starts.draw_electrons(
            self.mole, self.solution, self.molecule.state, rng, count, width
        )


def one_determinant(structure: Structure) -> Structure:
    """A stand-in whose shape is known without PySCF, for the checks that come before any work."""
    if not isinstance(structure, GuidedStructure):
        return structure
    molecule = relabelled(structure.molecule, pyscf_solution=None)
    return dataclasses.replace(structure, molecule=molecule, template=None, states=ONE_DETERMINANT)


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:32]


def guided_structure(
    molecule: Molecule, settings: MeanFieldSettings, states: StateSettings = ONE_DETERMINANT
) -> GuidedStructure:
    """Refuses a basis or an active space that does not fit, before any work."""
    basis_of(molecule, settings.basis)
    up, down = molecule.electrons
    if min(up, down) < 0 or not up + down:
        raise InputError(
            f"{molecule.name!r}: this charge and spin leave no valence electron, or open a core "
            "that a pseudopotential replaces. Set system.use_pp=False."
        )
    coords = np.array(molecule.coords)
    frame, order = canonical_frame(molecule.numbers, coords, [], principal_frames)
    frame = dataclasses.replace(frame, weights=0 * frame.weights)  # forces need not follow it
    slots = [Orbital((0, 0), False, 1, up=k < up, down=k < down) for k in range(max(up, down))]
    atoms = molecule.numbers[order], frame.apply(coords)[order]
    structure = GuidedStructure(
        molecule, frame, order, *atoms, slots, mean_field=settings, states=states
    )
    if (space := structure.given_space) and space != NO_SPACE:
        refuse_unfit_space(structure.upright, space, states.count, molecule.name)
    return structure
