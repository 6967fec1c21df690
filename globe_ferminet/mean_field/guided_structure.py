"""A molecule whose orbitals come from a mean field, and not from a list of bonds."""

import dataclasses
import functools
import hashlib
from typing import Any

import numpy as np
from pyscf import gto, lib

from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.frame import canonical_frame, principal_frames
from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.chemistry.orbitals import Orbital
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.solution import MeanFieldSettings, Solution, response, solve
from globe_ferminet.mean_field.tables import Gaussians, basis_of, in_slots, tabulate


@dataclasses.dataclass(frozen=True, eq=False)
class GuidedStructure(Structure):
    """Its `orbitals` only count the electrons' slots. The SCF runs when it is first needed.

    The wave function does not depend on the frame, which only orients a degenerate open shell.
    """

    mean_field: MeanFieldSettings = MeanFieldSettings()
    _found: dict[str, Any] = dataclasses.field(default_factory=dict, init=False, repr=False)

    @functools.cached_property
    def mole(self) -> gto.Mole:
        symbols = tuple(self.molecule.symbols[atom] for atom in self.order)
        inside = relabelled(self.molecule, symbols=symbols, coords=self.coords)
        return to_pyscf(inside, basis_of(inside, self.mean_field.basis))

    @property
    def key(self) -> str:
        """Names what the solution depends on, beyond the settings."""
        molecule = self.molecule
        state = molecule.charge, molecule.spin, molecule.pseudopotentials
        geometry = self.numbers.tolist(), (self.coords.round(7) + 0.0).tolist()
        return hashlib.sha256(repr((state, geometry)).encode()).hexdigest()[:32]

    @property
    def solution(self) -> Solution:
        return self._found.get("solution") or self.solve()

    def solve(self, threads: int = 1) -> Solution:
        """A geometry that `moved_to` has made continues the solution of the one it came from."""
        near = self.template.solution if isinstance(self.template, GuidedStructure) else None
        with lib.with_omp_threads(threads):
            self.take(solve(self.mole, self.mean_field.restricted, self.molecule.name, near))
        return self._found["solution"]

    def take(self, solution: Solution) -> None:
        """Uses a solution that was stored, or found on another host."""
        self._found.clear()
        self._found["solution"] = solution

    @property
    def spin_excess(self) -> float:
        """The determinant's ⟨S²⟩ - S(S + 1)."""
        up, down = self.solution.orbitals
        overlaps = up.T @ self.mole.intor("int1e_ovlp") @ down
        return float(min(self.molecule.electrons) - np.sum(overlaps**2))

    @property
    def gaussians(self) -> Gaussians:
        return tabulate(self.mole, self.solution.orbitals)

    @property
    def response(self) -> list[np.ndarray]:
        """The slopes of `gaussians.orbitals` by the nuclei, whose two axes come first."""
        if "response" not in self._found:
            job = self.mole, self.mean_field.restricted, self.molecule.name, self.solution
            with lib.with_omp_threads(1):
                self._found["response"] = in_slots(self.mole, response(*job))
        return self._found["response"]

    def home_atoms(self) -> np.ndarray:
        """Each spin's electrons are dealt out to the atoms by Mulliken's populations."""
        mol, homes = self.mole, np.zeros(self.occupied.shape, int)
        by_function = np.einsum("sij,ji->si", self.solution.densities, mol.intor("int1e_ovlp"))
        wanting = np.add.reduceat(by_function, mol.aoslice_by_atom()[:, 2], axis=1)
        for spin, slot in np.argwhere(self.occupied):
            # Among atoms that share a spin alike, it goes where the other spin has not.
            homes[spin, slot] = atom = (wanting[spin] + 0.1 * wanting[1 - spin]).round(6).argmax()
            wanting[spin, atom] -= 1
        return homes


def guided_structure(molecule: Molecule, settings: MeanFieldSettings) -> GuidedStructure:
    basis_of(molecule, settings.basis)  # refuses a basis before any work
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
    return GuidedStructure(molecule, frame, order, *atoms, slots, mean_field=settings)
