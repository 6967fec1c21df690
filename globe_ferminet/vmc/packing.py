"""Decides how each parameter's per-walker gradient is held, and lays vectors out to match.

A dense layer's gradient for one walker is Σ_rows input ⊗ output gradient. It is kept as those two
factors wherever that makes the Gram matrix cheaper than the product would.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.networks.scope import LayerSpec, Layout, Params

Packed = tuple[Array, list[Array]]  # explicit parameters, flat; (copies, fan-in, width) per stack


class Stack(NamedTuple):
    """Factored layers of one shape, handled together to keep the compiled program short."""

    layers: dict[str, LayerSpec]
    shared: bool  # in the generator: a molecule's walkers all have the same inputs
    rows: int
    fan_in: int
    width: int

    @property
    def copies(self) -> int:
        return sum(layer.copies for layer in self.layers.values())


def cheaper_factored(layer: LayerSpec, shared: bool) -> bool:
    fan_in = sum(layer.inputs.values())
    if shared:
        return layer.rows < fan_in
    return layer.rows**2 * (fan_in + layer.width) < fan_in * layer.width


@dataclasses.dataclass(frozen=True)
class Packing:
    stacks: list[Stack]
    explicit: list[str]  # those of the generator first
    shapes: dict[str, tuple[int, ...]]

    @property
    def explicit_size(self) -> int:
        return sum(math.prod(self.shapes[name]) for name in self.explicit)

    @property
    def numbers_per_walker(self) -> int:
        factors = (s.copies * s.rows * (s.width + (not s.shared) * s.fan_in) for s in self.stacks)
        return self.explicit_size + sum(factors)

    def pack(self, params: Params) -> Packed:
        def joined(layer: LayerSpec) -> Array:
            parts = [params[name].reshape(layer.copies, -1, layer.width) for name in layer.inputs]
            return jnp.concatenate(parts, axis=1)

        flat = jnp.concatenate([params[name].ravel() for name in self.explicit])
        return flat, [jnp.concatenate([*map(joined, s.layers.values())]) for s in self.stacks]

    def unpack(self, packed: Packed) -> Params:
        flat, arrays = packed
        sizes = [math.prod(self.shapes[name]) for name in self.explicit]
        pieces = dict(zip(self.explicit, _split(flat, sizes, 0), strict=True))
        for stack, array in zip(self.stacks, arrays, strict=True):
            layers = stack.layers.values()
            for layer, part in zip(
                layers, _split(array, [x.copies for x in layers], 0), strict=True
            ):
                pieces |= zip(
                    layer.inputs, _split(part, list(layer.inputs.values()), 1), strict=True
                )
        return {name: piece.reshape(self.shapes[name]) for name, piece in pieces.items()}


def _split(array: Array, sizes: list[int], axis: int) -> list[Array]:
    return jnp.split(array, np.cumsum(sizes)[:-1].tolist(), axis)


def make_packing(
    layouts: tuple[Layout, Layout], factored: Callable[[LayerSpec, bool], bool] = cheaper_factored
) -> Packing:
    groups: defaultdict[tuple[bool, int, int, int], dict[str, LayerSpec]] = defaultdict(dict)
    for shared, layout in zip((True, False), layouts, strict=True):
        for name, layer in layout.layers.items():
            if factored(layer, shared):
                groups[shared, layer.rows, sum(layer.inputs.values()), layer.width][name] = layer
    stacks = [Stack(layers, *key) for key, layers in groups.items()]
    taken = {name for stack in stacks for layer in stack.layers.values() for name in layer.inputs}
    shapes = {name: spec.shape for layout in layouts for name, spec in layout.params.items()}
    return Packing(stacks, [name for name in shapes if name not in taken], shapes)
