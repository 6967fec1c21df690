"""A molecule with its solved reference wave function: Hartree-Fock's determinant, or a CASSCF."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np
from pyscf import gto
from scipy import linalg

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import Doubt, InputError
from globe_ferminet.mean_field import expansion, starts
from globe_ferminet.mean_field.determinant import Determinant
from globe_ferminet.mean_field.expansion import Window
from globe_ferminet.mean_field.problem import ONE_DETERMINANT, Problem, Solution
from globe_ferminet.mean_field.states.active_space import NO_SPACE, StateSettings, common_space
from globe_ferminet.mean_field.states.casscf import Casscf
from globe_ferminet.mean_field.states.ci import Space
from globe_ferminet.mean_field.tables import Gaussians, MeanFieldSettings, tabulate
from globe_ferminet.structures.neighbours import deformation, overlay
from globe_ferminet.structures.orbitals import fragments
from globe_ferminet.structures.structure import Structure, plain_structure

_BROKEN_SPIN, _PURE, _RESTRICTED = 0.3, 1e-3, 1e-6  # of `spin_excess`
_CLOSE_STATES = 0.0075  # hartree, or 0.2 eV
_NEARBY = 0.25  # of `deformation`
_DISTINCT = 1e-4  # hartree
_FADED = 1e-6
_KEPT = 0.5  # the least overlap of an orbital with its former self


@dataclasses.dataclass(frozen=True, eq=False, kw_only=True)
class Reference(Structure):
    problem: Problem
    solution: Solution
    hartree_fock: float = math.nan  # the energy of the lowest determinant, if that was sought

    @classmethod
    def of(
        cls, problem: Problem, solution: Solution, hartree_fock: float = math.nan
    ) -> "Reference":
        fields = {f.name: getattr(problem.structure, f.name) for f in dataclasses.fields(Structure)}
        return cls(**fields, problem=problem, solution=solution, hartree_fock=hartree_fock)

    def moved_to(self, coords: np.ndarray) -> "Reference":
        """Solves for the wave function that continues this one at other coordinates."""
        moved = dataclasses.replace(self.problem, structure=self.problem.structure.moved_to(coords))
        return Reference.of(moved, self.problem.follow(self.solution, coords))

    @property
    def mole(self) -> gto.Mole:
        return self.problem.mole

    @property
    def space(self) -> Space:
        return self.solution.space(self.mole) if isinstance(self.solution, Casscf) else NO_SPACE

    @property
    def window(self) -> Window:
        if isinstance(self.solution, Casscf):
            return expansion.window_of(self.solution, self.molecule.electrons)
        return Window()

    @property
    def energy(self) -> float:
        if isinstance(self.solution, Casscf):
            return float(self.solution.energies[self.molecule.state])
        return self.solution.energy

    @property
    def upper_bounds(self) -> tuple[float, float]:
        return self.hartree_fock, self.energy

    @property
    def spin_excess(self) -> float:
        """⟨S²⟩ - S(S + 1), which is zero unless a determinant breaks the spin symmetry."""
        if isinstance(found := self.solution, Casscf):
            return 0.0
        overlaps = found.orbitals[0].T @ self.mole.intor("int1e_ovlp") @ found.orbitals[1]
        return float(min(self.molecule.electrons) - np.sum(overlaps**2))

    @property
    def has_spin_density(self) -> bool:
        return bool(self.molecule.spin) or self.spin_excess >= _RESTRICTED

    @functools.cached_property
    def terms(self) -> int:
        """The number of its `expansion.leading_terms` that have not faded, and at least 1."""
        sizes = np.linalg.norm(self._ci(self.window)[1][1], axis=1)
        return max(int(np.count_nonzero(sizes > _FADED)), 1)

    def tables(self, slots: int, window: Window, terms: int) -> Gaussians:
        """The solution as arrays, padded to so many slots, and with so many leading terms."""
        found, count, electrons = self.solution, slots + window.virtuals, self.molecule.electrons
        if isinstance(found, Casscf):
            orbitals = expansion.columns(found, electrons, count)
        else:
            orbitals = np.pad(found.orbitals, [(0, 0), (0, 0), (0, count - max(electrons))])
        (ci, factors), form = self._ci(window), self.problem.settings.form
        return tabulate(self.mole, orbitals, ci, factors[:, :terms], form)

    def _ci(self, window: Window) -> tuple[np.ndarray, np.ndarray]:
        """The table of CI coefficients, and their leading terms."""
        found, form, molecule = self.solution, self.problem.settings.form, self.molecule
        if isinstance(found, Casscf):
            ci = expansion.weights(found, molecule.electrons, molecule.state, window, form.powers)
        else:
            ci = expansion.single_determinant(window, form.powers)
        return ci, expansion.leading_terms(ci[0], form.most_terms, form.least_share)

    def draw_electrons(self, rng: np.random.Generator, count: int, width: float) -> np.ndarray:
        return starts.draw_electrons(self.mole, self.solution, self.molecule.state, rng, count)

    def findings(self, before: Structure | None) -> dict[str, Any]:
        found, warnings = self.solution, []
        is_last = self.molecule.state == self.problem.states.count - 1 > 0
        if is_last and isinstance(found, Casscf) and found.margin < _CLOSE_STATES:
            warnings.append(
                f"NEVPT2 puts another state only {1e3 * found.margin:.0f} mHa higher, which is "
                "within its error; train more --states to see which is the lower"
            )
        # Distant fragments may keep their own spins, since their coupling costs nothing.
        if len({*fragments(self.coords)}) == 1 and self.spin_excess >= _BROKEN_SPIN:
            text = (
                f"the mean field's S² is {self.spin_excess:.1f} too high, so states of higher spin "
                "are mixed in; give a system.active_space, or compare with "
                "network.network_type=globe_moon"
            )
            warnings.append(Doubt(text))
        if isinstance(before, Reference) and jumps_between(before, self):
            warnings.append(
                f"its mean field is another solution than that of {readable_name(before.molecule)}"
                ", so the curve may have a kink or a step between them; compare with "
                "network.network_type=globe_moon"
            )
        space = {"active_space": self.space._asdict()} if self.space.orbitals else {}
        return space | {"warnings": warnings}


def solve_reference(
    molecule: Molecule,
    settings: MeanFieldSettings = MeanFieldSettings(),  # noqa: B008 (it is frozen)
    states: StateSettings = ONE_DETERMINANT,
) -> Reference:
    """For one geometry alone. A run solves those of a curve together, and stores them."""
    problem = Problem(plain_structure(molecule), settings, states)
    first = problem.first_half()
    solution = problem.second_half(common_space([first.ranking.wanted]), first)
    return Reference.of(problem, solution, first.hartree_fock)


def jumps_between(first: Reference, second: Reference) -> bool:
    """Whether the mean field jumps: continued to the other geometry, it is another solution."""
    if deformation(first.molecule, second.molecule) > _NEARBY:
        return False
    # Broken spin symmetry vanishes as a bond shortens, while a pure state stays on its saddle.
    end, start = sorted([first, second], key=lambda one: one.spin_excess)
    if not (isinstance(start.solution, Determinant) and isinstance(end.solution, Determinant)):
        return False  # an active space holds both sides of a crossing
    if not (start.problem.settings.restricted or start.molecule.spin or start.spin_excess > _PURE):
        return False  # two closed shells would have broken the spin symmetry before they crossed
    try:
        followed = start.moved_to(overlay(start, end).pull_back(end.coords))
    except InputError:  # the first solution does not reach so far
        return True
    assert isinstance(followed.solution, Determinant)
    overlaps = start.solution.orbitals.swapaxes(1, 2) @ followed.mole.intor("int1e_ovlp")
    blocks = zip(overlaps @ followed.solution.orbitals, start.molecule.electrons, strict=True)
    kept = np.concatenate([linalg.svdvals(block[:n, :n]) for block, n in blocks])
    return bool(kept.min() < _KEPT or abs(followed.energy - end.energy) > _DISTINCT)
