"""Rescales the parameters, so that ψ is more evenly sensitive to all of them.

With few walkers, SPRING takes the shortest step that fits them. In plain units that step moves
mostly the few one-electron parameters that affect ψ most, and hardly those of the correlation.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian.hints import stored
from globe_ferminet.optimisers.packing import Packed
from globe_ferminet.optimisers.scores import Block, Scores, over_walkers
from globe_ferminet.parallel import devices

# Floors of a standard deviation, so that a parameter without effect keeps a finite unit.
_FLOOR, _INPUT_FLOOR, _RELATIVE_FLOOR = 1e-7, 1e-3, 1e-3


class Balanced(NamedTuple):
    scores: Scores
    units: Packed  # of each parameter


def balance(scores: Scores) -> Balanced:
    """Each unit is ∝ s^(-1/2), for the standard deviation s of its score. Σ s² stays the same.

    A factored layer gets the product of a unit for each input and one for each output.
    """
    stacks = scores.packing.stacks
    blocks = [
        block._replace(
            explicit=_centred(block.explicit),
            gradients=[
                _centred(dy) if stack.shared else dy
                for stack, dy in zip(stacks, block.gradients, strict=True)
            ],
        )
        for block in scores.blocks
    ]
    molecules = sum(len(block.explicit) for block in blocks)
    squares = jax.tree.map(lambda *sums: sum(sums) / molecules, *map(_squares, blocks))
    std = jnp.sqrt(squares.explicit + _FLOOR**2)
    factors = [
        (jnp.sqrt(x + _INPUT_FLOOR**2), jnp.sqrt(dy + _FLOOR**2))
        for x, dy in zip(squares.inputs, squares.gradients, strict=True)
    ]

    def total(power: int) -> Array:
        products = (jnp.vdot((a**power).sum(axis=1), (b**power).sum(axis=1)) for a, b in factors)
        return sum(products, (std**power).sum())

    typical = total(2) / total(1)

    def unit(size: Array) -> Array:
        return stored(jax.lax.rsqrt(size / typical + _RELATIVE_FLOOR))

    units = [(stored(jax.lax.rsqrt(a)), unit(b)) for a, b in factors]
    rescaled = [
        Block(
            stored(block.explicit * unit(std)),
            [stored(x * a[:, None]) for x, (a, _) in zip(block.inputs, units, strict=True)],
            [stored(dy * b[:, None]) for dy, (_, b) in zip(block.gradients, units, strict=True)],
        )
        for block in (blocks if scores.centred else scores.blocks)
    ]
    by_parameter = [
        [part[..., None] * b[:, None] for part in jax.lax.split(a, stack.fan_ins, axis=1)]
        for stack, (a, b) in zip(stacks, units, strict=True)
    ]
    return Balanced(Scores(scores.packing, rescaled, scores.centred), (unit(std), by_parameter))


def _walker_mean(x: Array) -> Array:
    weights = jnp.full(x.shape[:2], 1 / x.shape[1], x.dtype)
    return stored(devices.average(over_walkers(weights, x)))


def _centred(x: Array) -> Array:
    """Centres over each molecule's walkers. Doing so first reduces the Gram matrix's rounding."""
    return x - _walker_mean(x)[:, None]


def _squares(block: Block) -> Block:
    """Mean squares over the walkers, summed over the molecules. Rows add up in a gradient."""

    def summed(x: Array, has_walkers: bool = True) -> Array:
        return (_walker_mean(x**2) if has_walkers else x**2).sum(axis=0)

    return Block(
        summed(block.explicit),
        [summed(x, x.ndim == 5).mean(axis=1) for x in block.inputs],
        [summed(dy).sum(axis=1) for dy in block.gradients],
    )
