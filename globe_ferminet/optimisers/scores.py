"""The walkers-by-parameters matrix O of ∇ ln|ψ|, never built in full."""

import dataclasses
import functools
import itertools
import operator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import stored
from globe_ferminet.networks.scope import per_copy
from globe_ferminet.optimisers.packing import Packed, Packing
from globe_ferminet.parallel import devices

Samples = Float[Array, "G B"]  # a number for every walker of every molecule, on all devices


class Gradients(NamedTuple):
    """A `Block` as it passes between compiled functions. Dicts are keyed by the stack's index."""

    own: Any  # what each walker has: (explicit, inputs, gradients)
    shared: Any  # the inputs that a molecule's walkers have in common


class Block(NamedTuple):
    """This device's b walkers of the G molecules of one bucket, with that bucket's rows."""

    explicit: Float[Array, "G b P"]
    inputs: list[Array]  # per stack: (G, b, copies, rows, fan-in), without b if shared
    gradients: list[Array]  # per stack: (G, b, copies, rows, width)


def make_block(gradients: Gradients) -> Block:
    (explicit, x, dy), shared_x = gradients
    return Block(explicit, [(x | shared_x)[i] for i in sorted(dy)], [dy[i] for i in sorted(dy)])


def centre(x: Array) -> Array:
    return x - x.mean(axis=1, keepdims=True)


def over_walkers(weights: Samples, x: Array) -> Array:
    """Each molecule's weighted sum. The spare row avoids XLA's slow vector-matrix product."""
    molecules = len(weights)
    rows = jnp.eye(molecules + 1, molecules, dtype=x.dtype)[..., None] * weights
    sums = rows.reshape(molecules + 1, -1) @ stored(x.reshape(weights.size, -1))
    return sums[:molecules].reshape(molecules, *x.shape[2:])


def _by_copy(x: Array) -> Array:
    """(..., copies, rows, features) as (copies, all rows, features)."""
    return jnp.moveaxis(x, -3, 0).reshape(x.shape[-3], -1, x.shape[-1])


@dataclasses.dataclass(frozen=True)
class Scores:
    packing: Packing
    blocks: list[Block]
    centred: bool = True  # per molecule; if not, O also tells how a step changes the norm of ψ

    def _centre(self, x: Samples) -> Samples:
        return centre(x) if self.centred else x

    def each_walker(self, function: Any) -> "Scores":
        """These scores, with a function applied to every array that has an axis of walkers."""

        def apply(block: Block) -> Block:
            pairs = zip(self.packing.stacks, block.inputs, strict=True)
            inputs = [x if stack.shared else function(x) for stack, x in pairs]
            return Block(function(block.explicit), inputs, [*map(function, block.gradients)])

        return dataclasses.replace(self, blocks=[*map(apply, self.blocks)])

    def times(self, vector: Packed) -> Samples:
        """O v."""
        results = [self._times(block, vector) for block in self.blocks]
        return self._centre(devices.gather(jnp.concatenate(results)))

    def weighted_sum(self, weights: Samples) -> Packed:
        """Oᵀ w."""
        ends = [*itertools.accumulate(len(block.explicit) for block in self.blocks)]
        shares = jnp.split(devices.own_share(self._centre(weights)), ends[:-1])
        parts = [
            (over_walkers(share, block.explicit).sum(axis=0), self._factors(block, share))
            for block, share in zip(self.blocks, shares, strict=True)
        ]
        sums = []
        for stack, *factors in zip(self.packing.stacks, *(part[1] for part in parts), strict=True):
            x, dy = (jnp.concatenate(arrays, axis=1) for arrays in zip(*factors, strict=True))
            inputs = jax.lax.split(x, stack.fan_ins, axis=2)
            sums.append([per_copy(part.swapaxes(1, 2), dy) for part in inputs])
        return devices.total((functools.reduce(operator.add, (part[0] for part in parts)), sums))

    def _times(self, block: Block, vector: Packed) -> Array:
        result = _row_products(block.explicit, vector[0])
        for stack, x, dy, parts in zip(self.packing.stacks, *block[1:], vector[1], strict=True):
            terms = map(per_copy, jax.lax.split(_by_copy(x), stack.fan_ins, axis=2), parts)
            change = functools.reduce(operator.add, terms)
            change = jnp.moveaxis(change.reshape(stack.copies, len(x), -1, *dy.shape[3:]), 0, 2)
            flat = dy.reshape(*dy.shape[:2], -1)
            if stack.shared:
                result += _row_products(flat, change.reshape(len(x), -1))
            else:
                result += _row_products(
                    flat * change.reshape(flat.shape), jnp.ones_like(flat[0, 0])
                )
        return result

    def _factors(self, block: Block, weights: Array) -> list[tuple[Array, Array]]:
        """For each stack, the rows whose outer products add up to the weighted sum."""
        factors = []
        for stack, x, dy in zip(self.packing.stacks, *block[1:], strict=True):
            dy = over_walkers(weights, dy) if stack.shared else weights[..., None, None, None] * dy
            factors.append((_by_copy(x), _by_copy(dy)))
        return factors


def _row_products(x: Float[Array, "G b P"], vectors: Float[Array, "*G P"]) -> Float[Array, "G b"]:
    """x · v as a matrix product, since XLA sums over a long axis in a scalar loop on one core."""
    vectors = jnp.atleast_2d(vectors)
    spare = stored(jnp.pad(vectors, [(0, 1), (0, 0)]))
    products = jnp.inner(stored(x.reshape(-1, x.shape[-1])), spare).reshape(*x.shape[:2], -1)
    molecules = jnp.arange(len(x))
    return products[molecules, :, molecules % len(vectors)]
