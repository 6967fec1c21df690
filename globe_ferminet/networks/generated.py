"""The tensors of a wave function that depend on the molecule."""

import dataclasses
from typing import Literal

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System


@dataclasses.dataclass(frozen=True)
class Generated:
    """`size` numbers for each atom, each orbital, or each orbital-atom pair.

    The array is (copies, *rows, size), with one copy for each entry of `std`. Every copy has a
    head of its own in Globe, and starts as mean + std * (a number of order one).
    """

    per: Literal["atom", "orbital", "pair"]
    size: int
    std: tuple[float, ...] = (1.0,)
    mean: float | tuple[float, ...] = 0.0
    regularised: bool | tuple[bool, ...] = False  # pretraining keeps it close to a normal
    local: bool | tuple[bool, ...] = False  # for pairs: vanishes with distance

    def rows(self, shape: Shape) -> tuple[int, ...]:
        return {"atom": shape[1:2], "orbital": shape[:1], "pair": shape[:2]}[self.per]

    def per_copy(self, field: str) -> np.ndarray:
        """A field, shaped to broadcast against the array."""
        values = np.broadcast_to(getattr(self, field), len(self.std)).astype(np.float32)
        return values.reshape(-1, *[1] * (3 if self.per == "pair" else 2))

    def crop(self, array: Array, shape: Shape) -> Array:
        """Removes padding."""
        return array[(..., *map(slice, self.rows(shape)), slice(None))]

    def mask(self, system: System) -> Array:
        atoms, orbitals = system.real_atoms, system.occupied.any(axis=0)
        return {"atom": atoms, "orbital": orbitals, "pair": orbitals[:, None] & atoms}[self.per]


def free_parameters(
    scope: Scope, system: System, specs: dict[str, Generated], molecules: int, capacity: Shape
) -> Params:
    """In place of Globe: every molecule of the training set owns its tensors."""
    which = (system.place == jnp.arange(molecules)).astype(system.nuclei.dtype)[None]
    tensors = {}
    for name, spec in specs.items():
        shape = (len(spec.std), *spec.rows(capacity), spec.size)
        std = np.broadcast_to(spec.per_copy("std"), shape).ravel()
        values = scope.lookup(name, which, len(std), std).reshape(shape) + spec.per_copy("mean")
        tensors[name] = spec.crop(values, system.shape)
    return tensors
