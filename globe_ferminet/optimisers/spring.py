"""SPRING: the natural gradient, solved in the space of the samples."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import optax
from jaxtyping import Array

from globe_ferminet.constraints import Fraction, NonNegative
from globe_ferminet.networks.scope import Layout, Params
from globe_ferminet.optimisers.balancing import balance
from globe_ferminet.optimisers.gram import gram_matrix
from globe_ferminet.optimisers.interface import (
    Optimiser,
    Signal,
    add_scaled,
    energy_gradient,
    inner,
    zeros_like,
)
from globe_ferminet.optimisers.packing import Packed, make_packing
from globe_ferminet.optimisers.scores import Samples, Scores


@dataclasses.dataclass(frozen=True)
class SpringSettings:
    damping: float = 1e-3
    momentum: Fraction = 0.9
    max_step: float = 0.05
    max_spread: NonNegative = 0.0
    balance: bool = False


def spring_direction(
    scores: Scores, weights: Samples, previous: Packed, settings: SpringSettings
) -> Packed:
    """Goldshlager, Abrahamsen & Lin 2024: the natural gradient closest to the previous one."""
    count = weights.size
    gram = gram_matrix(scores) / count
    # Rounding errors grow with the uncentred entries, and must stay below the damping.
    floor = 4 * jnp.finfo(gram.dtype).eps * jnp.trace(gram.reshape(count, count))
    gram -= gram.mean(axis=1, keepdims=True)
    gram -= gram.mean(axis=3, keepdims=True)
    damping = jnp.maximum(settings.damping, floor) * jnp.eye(count, dtype=gram.dtype)
    factor = jax.scipy.linalg.cho_factor(gram.reshape(count, count) + damping, lower=True)
    residual = weights - settings.momentum * scores.times(previous)
    solution = jax.scipy.linalg.cho_solve(factor, residual.ravel()).reshape(weights.shape)
    return add_scaled(energy_gradient(scores, solution), settings.momentum, previous)


def make_spring(layouts: tuple[Layout, Layout], settings: SpringSettings) -> Optimiser:
    packing = make_packing(layouts)

    def update(_: Params, state: Any, scores: Scores, signal: Signal) -> tuple[Params, Array, Any]:
        previous = packing.pack(state)
        if settings.balance:
            scores, units = balance(scores)
            previous = jax.tree.map(jnp.divide, previous, units)
        direction = spring_direction(scores, signal.weights, previous, settings)
        length = jnp.sqrt(inner(direction, direction))
        if settings.balance:
            direction = jax.tree.map(jnp.multiply, direction, units)
        rate = jnp.minimum(signal.rate, settings.max_step / length)
        if settings.max_spread:
            # Long steps along noise raise ψ where no walker is there to object.
            rate *= jnp.minimum(1, settings.max_spread / signal.spread.max())
        state = packing.unpack(direction)
        return optax.tree.scale(rate, state), (rate * length) ** 2, state

    return Optimiser(packing, zeros_like, update)
