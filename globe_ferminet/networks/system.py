"""A molecule as padded arrays, so that one compiled function serves many molecules."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.mean_field.expansion import Window
from globe_ferminet.mean_field.reference import Reference
from globe_ferminet.mean_field.response import nuclear_response
from globe_ferminet.mean_field.tables import Gaussians, ReferenceForm, blank_gaussians
from globe_ferminet.structures.structure import Structure, make_structure

VALENCE_EXPONENT = 1.3  # where envelopes start
_FAR = 1e6  # bohr; where padded nuclei wait, each in a place of its own


class Shape(NamedTuple):
    orbitals: int
    atoms: int
    active: int = 0  # with `virtuals`, the `Window` of a reference with several determinants
    virtuals: int = 0
    further_terms: int = 0  # of `expansion.leading_terms`, beyond the first

    @property
    def window(self) -> Window:
        return Window(self.active, self.virtuals)


class System(NamedTuple):
    """A molecule in its frame. Electrons are (2, n, 3): an up and a down slot for each orbital."""

    elements: Int[Array, " M"]  # atomic numbers; 0 for padding
    charges: Int[Array, " M"]  # in the Coulomb potential: less the core under a pseudopotential
    nuclei: Float[Array, "M 3"]
    atom_state: Float[Array, "M 2"]  # formal charge and unpaired electrons
    orbital_positions: Float[Array, "n 3"]
    orbital_types: Int[Array, " n"]
    occupied: Bool[Array, "2 n"]
    core_exponents: Float[Array, " n"]  # how much faster than a valence orbital it should decay
    place: Int[Array, ""]  # in the training set; only networks without Globe use it
    potentials: Float[Array, "M channels terms 3"]  # `pseudopotentials.terms`; 0 if all-electron
    orbital_atoms: Int[Array, "n 2"]  # each orbital sits midway between these
    gaussians: Gaussians | None = None  # of a guided network
    state: Int[Array, ""] | None = None  # 0 is the lowest; only a guided network has others

    def shifted(self, shift: Float[Array, "M 3"], response: Sequence[Array] = ()) -> "System":
        """The system with shifted nuclei, which the orbitals follow by their `nuclear_response`."""
        gaussians = self.gaussians
        if gaussians and response:
            pairs = zip(gaussians.responding, response, strict=True)
            tables = [table + jnp.tensordot(shift, change) for table, change in pairs]
            gaussians = gaussians.with_responding(tables)
        return self._replace(
            nuclei=self.nuclei + shift,
            orbital_positions=self.orbital_positions + shift[self.orbital_atoms].mean(axis=1),
            gaussians=gaussians,
        )

    @property
    def real_atoms(self) -> Bool[Array, " M"]:
        return self.elements > 0

    @property
    def pseudo(self) -> Bool[Array, " M"]:
        """The atoms that have a pseudopotential."""
        return (self.potentials != 0).any(axis=(-3, -2, -1))

    @property
    def shape(self) -> Shape:
        n, m = self.occupied.shape[-1], self.charges.shape[-1]
        if not self.gaussians:
            return Shape(n, m)
        virtuals, size = self.gaussians.orbitals[0].shape[-1] - n, self.gaussians.weights.shape[-1]
        active = next(k for k in itertools.count() if Window(k, virtuals).size == size)
        return Shape(n, m, active, virtuals, self.gaussians.factors.shape[-2] - 1)


def shape_of(structure: Structure) -> Shape:
    own = (*structure.window, structure.terms - 1) if isinstance(structure, Reference) else ()
    return Shape(len(structure.orbitals), len(structure.numbers), *own)


def covering(shapes: Iterable[Shape]) -> Shape:
    return Shape(*map(max, zip(*shapes, strict=True)))


def pad_to(array: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    padded = np.zeros(shape, array.dtype)
    padded[tuple(map(slice, array.shape))] = array
    return padded


def make_system(
    structure: Structure, shape: Shape | None = None, index: int = 0, dtype: Any = np.float32
) -> System:
    shape = shape or shape_of(structure)
    n, m = shape.orbitals, shape.atoms
    numbers, charges = structure.numbers, structure.charges
    nuclei = np.outer(_FAR * (1 + np.arange(m)), [1, 0, 0])
    nuclei[: len(numbers)] = structure.coords
    state = pad_to(np.column_stack([charges, 0 * charges]).astype(float), (m, 2))
    exponents = np.zeros(n)
    for row, orbital in enumerate(structure.orbitals):
        for atom in orbital.atoms:
            state[atom] += -orbital.occupation / 2, (orbital.occupation == 1) / 2
        if orbital.core:
            exponents[row] = _core_exponent(numbers[atom], orbital.rank)
    types = np.array([orbital.type_index(numbers) for orbital in structure.orbitals], np.int32)
    arrays: list[Any] = [
        pad_to(numbers.astype(np.int32), (m,)),
        pad_to(charges.astype(np.int32), (m,)),
        nuclei.astype(dtype),
        state.astype(dtype),
        pad_to(structure.orbital_positions, (n, 3)).astype(dtype),
        pad_to(types, (n,)),
        pad_to(structure.occupied, (2, n)),
        exponents.astype(dtype),
        np.int32(index),
        pad_to(structure.potentials, (m, *structure.potentials.shape[1:])).astype(dtype),
        pad_to(np.array([orbital.atoms for orbital in structure.orbitals], np.int32), (n, 2)),
    ]
    if isinstance(structure, Reference):
        blank = _blank_tables(shape, structure.problem.settings.form, dtype)
        tables = structure.tables(*_sizes(structure, shape))
        arrays.append(jax.tree.map(lambda x, to: pad_to(x, to.shape).astype(dtype), tables, blank))
        arrays.append(np.int32(structure.molecule.state))
    return System(*arrays)


def blank_system(shape: Shape, form: ReferenceForm | None = None) -> System:
    """Any system of this shape, on which to trace a network. With a form, it has Gaussians."""
    system = make_system(make_structure(Molecule(["H"], [[0, 0, 0]])), shape)
    if not form:
        return system
    blank = _blank_tables(shape, form, np.float32)
    return system._replace(gaussians=blank, state=np.int32(0))  # type: ignore[arg-type]


def padded_response(structure: Structure, shape: Shape, dtype: Any) -> list[np.ndarray]:
    """The argument of `System.shifted`. It is empty without a mean field."""
    if not isinstance(structure, Reference):
        return []
    response = nuclear_response(structure, *_sizes(structure, shape))
    pairs = zip(
        response,
        _blank_tables(shape, structure.problem.settings.form, dtype).responding,
        strict=True,
    )
    return [pad_to(x, (shape.atoms, 3, *blank.shape)).astype(dtype) for x, blank in pairs]


def _sizes(reference: Reference, shape: Shape) -> tuple[int, Window, int]:
    """A relaxation keeps the shape of its start, and so does without a term that fades in."""
    return shape.orbitals, shape.window, min(reference.terms, 1 + shape.further_terms)


def _blank_tables(shape: Shape, form: ReferenceForm, dtype: Any) -> Gaussians:
    sizes = shape.atoms, shape.orbitals + shape.virtuals, 1 + shape.further_terms, shape.window.size
    return jax.tree.map(lambda x: x.astype(dtype), blank_gaussians(*sizes, form))


def _core_exponent(charge: int, rank: int) -> float:
    """The screened hydrogen-like exponent of an inner shell, less that of a valence orbital."""
    if rank == 1:
        return max(charge - 0.3 - VALENCE_EXPONENT, 0.0)
    return max((charge - 4.15) / 2 - VALENCE_EXPONENT, 0.0) if rank <= 5 else 0.0
