"""Rescales the parameters, so that ψ is more evenly sensitive to all of them.

With few walkers, SPRING takes the shortest step that fits them. In plain units that step moves
mostly the few one-electron parameters that ψ feels most, and hardly those that correlate electrons.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian.hints import stored
from globe_ferminet.optimisers.packing import Packed
from globe_ferminet.optimisers.scores import Scores
from globe_ferminet.parallel import devices

# Floors of a spread, so that a parameter without effect keeps a finite unit.
_FLOOR, _INPUT_FLOOR, _RELATIVE_FLOOR = 1e-7, 1e-3, 1e-3


class Balanced(NamedTuple):
    scores: Scores
    units: Packed  # of each parameter


def balance(scores: Scores) -> Balanced:
    """Each unit is ∝ s^(-1/2), for the spread s of that parameter's score. Σ s² stays the same.

    A factored layer gets the product of a unit for each input and one for each output.
    """
    explicit = _centred(scores.explicit)
    gradients = [_centred(dy) if stack.shared else dy for stack, _, dy in scores.layers()]
    spread = jnp.sqrt(_mean_square(explicit, 1) + _FLOOR**2)
    factors = [
        (
            jnp.sqrt(_mean_square(x, 3).mean(axis=1) + _INPUT_FLOOR**2),
            jnp.sqrt(_mean_square(dy, 3).sum(axis=1) + _FLOOR**2),
        )
        for x, dy in zip(scores.inputs, gradients, strict=True)
    ]

    def total(power: int) -> Array:
        products = (jnp.vdot((a**power).sum(axis=1), (b**power).sum(axis=1)) for a, b in factors)
        return sum(products, (spread**power).sum())

    typical = total(2) / total(1)

    def unit(size: Array) -> Array:
        return stored(jax.lax.rsqrt(size / typical + _RELATIVE_FLOOR))

    units = [(stored(jax.lax.rsqrt(a)), unit(b)) for a, b in factors]
    return Balanced(
        Scores(
            scores.packing,
            stored(explicit * unit(spread)),
            [stored(x * a[:, None]) for x, (a, _) in zip(scores.inputs, units, strict=True)],
            [stored(dy * b[:, None]) for dy, (_, b) in zip(gradients, units, strict=True)],
        ),
        (
            unit(spread),
            [
                [part[..., None] * b[:, None] for part in jax.lax.split(a, stack.fan_ins, axis=1)]
                for stack, (a, b) in zip(scores.packing.stacks, units, strict=True)
            ],
        ),
    )


def _centred(x: Array) -> Array:
    """Over each molecule's walkers. Done before the Gram matrix, it spares that its rounding."""
    return x - stored(devices.average(x.mean(axis=1, keepdims=True)))


def _mean_square(x: Array, kept_axes: int) -> Array:
    return stored(devices.average(jnp.mean(x.reshape(-1, *x.shape[-kept_axes:]) ** 2, axis=0)))
