"""A molecule in its own frame, with its localised orbitals."""

import dataclasses
import functools
import math
from typing import Any

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, moved, relabelled
from globe_ferminet.chemistry.pseudopotentials import NO_TERMS, terms
from globe_ferminet.errors import InputError
from globe_ferminet.structures.electron_homes import home_atoms
from globe_ferminet.structures.frame import Frame, canonical_frame
from globe_ferminet.structures.orbitals import Orbital, fragments, localise

_NO_VALENCE = (
    "this charge and spin leave no valence electron, or open a core that a pseudopotential "
    "replaces. Set system.use_pp=False, or leave the element out of system.pp.symbols."
)


@dataclasses.dataclass(frozen=True, eq=False)
class Structure:
    """Every orbital has two electron slots, up and down, of which one may be empty."""

    molecule: Molecule
    frame: Frame
    order: np.ndarray  # the user's index of each atom
    numbers: np.ndarray
    coords: np.ndarray
    orbitals: list[Orbital]
    template: "Structure | None" = None  # the geometry whose frame and orbitals it has kept

    def moved_to(self, coords: np.ndarray) -> "Structure":
        """Other frame coordinates, with the same frame and bonds."""
        molecule = moved(self.molecule, self.frame.undo(self.in_users_order(coords)))
        frame = dataclasses.replace(self.frame, weights=0 * self.frame.weights, anchors=())
        return dataclasses.replace(
            self, molecule=molecule, frame=frame, coords=coords, template=self.template or self
        )

    def in_users_order(self, rows: np.ndarray) -> np.ndarray:
        return rows[np.argsort(self.order)]

    @property
    def molecule_in_frame(self) -> Molecule:
        """With the frame's coordinates and order of the atoms, as PySCF gets it."""
        symbols = tuple(self.molecule.symbols[atom] for atom in self.order)
        return relabelled(self.molecule, symbols=symbols, coords=self.coords)

    @functools.cached_property
    def occupied(self) -> np.ndarray:
        """(2, orbitals) booleans."""
        return np.array([[orbital.up, orbital.down] for orbital in self.orbitals]).T

    @property
    def charges(self) -> np.ndarray:
        """The nuclear charges, less the electrons that a pseudopotential stands for."""
        return self.numbers - self.molecule.core_electrons[self.order]

    @property
    def potentials(self) -> np.ndarray:
        """Each atom's `pseudopotentials.terms`."""
        symbols = np.array(self.molecule.symbols)[self.order].tolist()
        chosen = self.molecule.pseudopotentials
        return np.array([terms(symbol) if symbol in chosen else NO_TERMS for symbol in symbols])

    @property
    def slot_electrons(self) -> np.ndarray:
        """Each slot's electron, counting up electrons first. Empty slots repeat one."""
        return (np.cumsum(self.occupied) - 1).reshape(self.occupied.shape)

    @property
    def orbital_positions(self) -> np.ndarray:
        return np.array([orbital.position(self.coords) for orbital in self.orbitals])

    @property
    def has_spin_density(self) -> bool:
        """False if exchanging the two spins leaves |ψ| as it is, as it does in a singlet."""
        return any(orbital.occupation < 2 for orbital in self.orbitals)

    @property
    def upper_bounds(self) -> tuple[float, float]:
        """The energies of Hartree-Fock and of the reference wave function, if they are known."""
        return math.nan, math.nan

    def findings(self, before: "Structure | None") -> dict[str, Any]:
        """What solving it adds to its row of results.json. `before` precedes it in its set."""
        return {"warnings": []}

    def home_atoms(self) -> np.ndarray:
        """The atom on which each slot's electron starts, (2, orbitals)."""
        return home_atoms(self.numbers, self.charges, self.coords, self.orbitals)

    def draw_electrons(self, rng: np.random.Generator, count: int, width: float) -> np.ndarray:
        """Starting positions, (count, 2, orbitals, 3)."""
        centres = self.coords[self.home_atoms()]
        return centres + width * rng.standard_normal((count, *centres.shape))


def make_structure(
    molecule: Molecule, fragment_frame: bool = False, anchored_frame: bool = False
) -> Structure:
    """With `fragment_frame`, the largest of distant fragments keeps the frame that it has alone."""
    numbers, coords = molecule.numbers, np.array(molecule.coords)
    leaders = _largest_fragments(numbers, coords) if fragment_frame else []
    return in_frame(molecule, *canonical_frame(numbers, coords, leaders, anchored_frame))


def in_frame(molecule: Molecule, frame: Frame, order: np.ndarray) -> Structure:
    numbers, coords = molecule.numbers[order], frame.apply(np.array(molecule.coords))[order]
    try:
        orbitals = localise(numbers, coords, molecule.charge, molecule.spin)
        orbitals = _without_cores(orbitals, molecule.core_electrons[order])
    except InputError as error:
        raise InputError(f"{molecule.name!r}: {error}") from None
    return Structure(molecule, frame, order, numbers, coords, orbitals)


def plain_structure(molecule: Molecule) -> Structure:
    """For a wave function that needs no bonds: its `orbitals` only count the electrons' slots.

    The frame only orients a degenerate open shell, so the forces need not follow it.
    """
    up, down = molecule.electrons
    if min(up, down) < 0 or not up + down:
        raise InputError(f"{molecule.name!r}: {_NO_VALENCE}")
    coords = np.array(molecule.coords)
    frame, order = canonical_frame(molecule.numbers, coords)
    frame = dataclasses.replace(frame, weights=0 * frame.weights)
    slots = [Orbital((0, 0), False, 1, up=k < up, down=k < down) for k in range(max(up, down))]
    return Structure(
        molecule, frame, order, molecule.numbers[order], frame.apply(coords)[order], slots
    )


def _largest_fragments(numbers: np.ndarray, coords: np.ndarray) -> list[np.ndarray]:
    """Masks of the fragments with the most atoms, and of these the most charge."""
    labels = fragments(coords)
    masks = [labels == label for label in np.unique(labels)]
    sizes = [(mask.sum(), numbers[mask].sum()) for mask in masks]
    return [mask for mask, size in zip(masks, sizes, strict=True) if size == max(sizes)]


def _without_cores(orbitals: list[Orbital], core_electrons: np.ndarray) -> list[Orbital]:
    kept = [o for o in orbitals if not (o.core and 2 * o.rank <= core_electrons[o.atoms[0]])]
    removed = sum(o.occupation for o in orbitals) - sum(o.occupation for o in kept)
    if removed != core_electrons.sum() or not kept:
        raise InputError(_NO_VALENCE)
    return kept
