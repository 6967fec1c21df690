"""Decides how each parameter's per-walker gradient is held, and lays vectors out to match.

A dense layer's gradient for one walker is Σ_rows input ⊗ output gradient. It is kept as those two
factors wherever they are smaller than their product.
"""

import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.networks.scope import LayerSpec, Layout, Params

_LARGE = 2**16  # parameters; copying such a layer into a stack would cost more than it saves

# The explicit parameters, flat; then (copies, fan-in, width) for each input of each stack.
Packed = tuple[Array, list[list[Array]]]


class Stack(NamedTuple):
    """Factored layers of one shape, handled together to keep the compiled function short."""

    layers: dict[str, LayerSpec]
    shared: bool  # in the generator: a molecule's walkers all have the same inputs
    rows: int  # at the shape that covers all molecules
    fan_ins: tuple[int, ...]
    width: int

    @property
    def fan_in(self) -> int:
        return sum(self.fan_ins)

    def parameters(self) -> list[tuple[str, ...]]:
        """For each input, its parameter in every layer."""
        return list(zip(*(layer.inputs for layer in self.layers.values()), strict=True))

    @property
    def copies(self) -> int:
        return sum(layer.copies for layer in self.layers.values())


def smaller_factored(layer: LayerSpec, shared: bool) -> bool:
    fan_in = sum(layer.inputs.values())
    if shared:
        return layer.rows < fan_in
    return layer.rows * (fan_in + layer.width) < fan_in * layer.width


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
        stacks = [
            [
                jnp.concatenate([params[name].reshape(-1, fan_in, stack.width) for name in names])
                for names, fan_in in zip(stack.parameters(), stack.fan_ins, strict=True)
            ]
            for stack in self.stacks
        ]
        return jnp.concatenate([params[name].ravel() for name in self.explicit]), stacks

    def unpack(self, packed: Packed) -> Params:
        sizes = [math.prod(self.shapes[name]) for name in self.explicit]
        pieces = dict(zip(self.explicit, jax.lax.split(packed[0], sizes), strict=True))
        for stack, parts in zip(self.stacks, packed[1], strict=True):
            copies = [layer.copies for layer in stack.layers.values()]
            for names, part in zip(stack.parameters(), parts, strict=True):
                pieces |= zip(names, jax.lax.split(part, copies), strict=True)
        return {name: piece.reshape(self.shapes[name]) for name, piece in pieces.items()}


def make_packing(
    layouts: tuple[Layout, Layout], factored: Callable[[LayerSpec, bool], bool] = smaller_factored
) -> Packing:
    groups: defaultdict[tuple[str, bool, int, tuple[int, ...], int], dict[str, LayerSpec]] = (
        defaultdict(dict)
    )
    for shared, layout in zip((True, False), layouts, strict=True):
        for name, layer in layout.layers.items():
            if factored(layer, shared):
                fan_ins = tuple(layer.inputs.values())
                alone = name if sum(fan_ins) * layer.width >= _LARGE else ""
                groups[alone, shared, layer.rows, fan_ins, layer.width][name] = layer
    stacks = [Stack(layers, *key[1:]) for key, layers in groups.items()]
    taken = {name for stack in stacks for layer in stack.layers.values() for name in layer.inputs}
    shapes = {name: spec.shape for layout in layouts for name, spec in layout.params.items()}
    return Packing(stacks, [name for name in shapes if name not in taken], shapes)
