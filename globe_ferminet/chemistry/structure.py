"""A molecule in its own frame, with its localised orbitals."""

import dataclasses
import functools

import numpy as np

from globe_ferminet.chemistry.anchors import anchored_frames
from globe_ferminet.chemistry.electron_homes import home_atoms
from globe_ferminet.chemistry.frame import Frame, canonical_frame, principal_frames
from globe_ferminet.chemistry.molecule import Molecule, moved
from globe_ferminet.chemistry.orbitals import Orbital, fragments, localise
from globe_ferminet.chemistry.pseudopotentials import NO_TERMS, terms
from globe_ferminet.errors import InputError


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
    candidates = anchored_frames if anchored_frame else principal_frames
    return in_frame(molecule, *canonical_frame(numbers, coords, leaders, candidates))


def in_frame(molecule: Molecule, frame: Frame, order: np.ndarray) -> Structure:
    numbers, coords = molecule.numbers[order], frame.apply(np.array(molecule.coords))[order]
    try:
        orbitals = localise(numbers, coords, molecule.charge, molecule.spin)
        orbitals = _without_cores(orbitals, molecule.core_electrons[order])
    except InputError as error:
        raise InputError(f"{molecule.name!r}: {error}") from None
    return Structure(molecule, frame, order, numbers, coords, orbitals)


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
        raise InputError(
            "this charge and spin leave no valence electron, or open a core that a pseudopotential "
            "replaces. Set system.use_pp=False, or leave the element out of system.pp.symbols."
        )
    return kept
