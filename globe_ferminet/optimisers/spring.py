"""SPRING: the natural gradient, solved in the space of the samples."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from globe_ferminet.constraints import Count, Fraction, NonNegative
from globe_ferminet.networks.scope import Layout, Params
from globe_ferminet.optimisers.balancing import balance
from globe_ferminet.optimisers.gram import gram_matrix
from globe_ferminet.optimisers.interface import (
    Optimiser,
    Signal,
    add_scaled,
    inner,
    zeros_like,
)
from globe_ferminet.optimisers.packing import Packed, make_packing
from globe_ferminet.optimisers.scores import Samples, Scores
from globe_ferminet.parallel import devices


@dataclasses.dataclass(frozen=True)
class SpringSettings:
    damping: float = 1e-3
    momentum: Fraction = 0.9
    max_step: float = 0.05
    max_spread: NonNegative = 0.0
    balance: bool = False
    keep_norm: bool = False
    rank: Count = 0  # the most samples whose scores span a step; 0 takes all


def spring_direction(
    scores: Scores, weights: Samples, previous: Packed, settings: SpringSettings
) -> Packed:
    """Goldshlager, Abrahamsen & Lin 2024: the natural gradient closest to the previous one."""
    residual = weights - settings.momentum * scores.times(previous)
    per_device = scores.blocks[0].explicit.shape[1]
    kept = max(settings.rank * per_device // weights.size, 2) if settings.rank else per_device
    basis = scores if kept >= per_device else scores.each_walker(lambda x: x[:, :kept])
    everyone = basis if devices.device_count() == 1 else basis.each_walker(devices.gather)
    gram = devices.gather(gram_matrix(scores, everyone)) / weights.size
    if basis is scores:
        solution = _solve_in_full(gram, scores.centred, residual, settings.damping)
    else:
        in_basis = np.flatnonzero(np.arange(weights.shape[1]) % per_device < kept)
        solution = _solve_in_span(gram, scores.centred, in_basis, residual, settings.damping)
    return add_scaled(basis.weighted_sum(solution / weights.size), settings.momentum, previous)


def _as_matrix(gram: Array, centred: bool) -> Array:
    if centred:
        gram -= gram.mean(axis=1, keepdims=True)
        gram -= gram.mean(axis=3, keepdims=True)
    return gram.reshape(gram.shape[0] * gram.shape[1], -1)


def _damped_factor(matrix: Array, damping: float, uncentred: Array) -> Array:
    """Rounding errors grow with the uncentred entries, and must stay below the damping."""
    floor = 4 * jnp.finfo(matrix.dtype).eps * jnp.trace(uncentred.reshape(matrix.shape))
    shift = jnp.maximum(damping, floor) * jnp.eye(len(matrix), dtype=matrix.dtype)
    return jax.scipy.linalg.cholesky(matrix + shift, lower=True)


def _solve_in_full(gram: Array, centred: bool, residual: Samples, damping: float) -> Samples:
    factor = _damped_factor(_as_matrix(gram, centred), damping, gram)
    return jax.scipy.linalg.cho_solve((factor, True), residual.ravel()).reshape(residual.shape)


def _solve_in_span(
    gram: Array, centred: bool, in_basis: np.ndarray, residual: Samples, damping: float
) -> Array:
    """The damped fit to all samples, among the steps that the scores of a few of them span."""
    square = gram[:, in_basis]
    whitening = _damped_factor(_as_matrix(square, centred), 0.0, square)
    features = jax.scipy.linalg.solve_triangular(whitening, _as_matrix(gram, centred).T, lower=True)
    curvature = features @ features.T
    factor = _damped_factor(curvature, damping, curvature)
    step = jax.scipy.linalg.cho_solve((factor, True), features @ residual.ravel())
    solution = jax.scipy.linalg.solve_triangular(whitening, step, lower=True, trans="T")
    return solution.reshape(len(residual), -1)


def make_spring(layouts: tuple[Layout, Layout], settings: SpringSettings) -> Optimiser:
    packing = make_packing(layouts)

    def update(_: Params, state: Any, scores: Scores, signal: Signal) -> tuple[Params, Array, Any]:
        previous = packing.pack(state)
        scores = dataclasses.replace(scores, centred=not settings.keep_norm)
        if settings.balance:
            scores, units = balance(scores)
            previous = jax.tree.map(jnp.divide, previous, units)
        direction = spring_direction(scores, signal.weights, previous, settings)
        length = jnp.sqrt(inner(direction, direction))
        if settings.balance:
            direction = jax.tree.map(jnp.multiply, direction, units)
        rate = jnp.minimum(signal.rate, settings.max_step / length)
        if settings.max_spread:
            # Long steps along noise raise ψ in regions that no walker samples.
            rate *= jnp.minimum(1, settings.max_spread / signal.spread.max())
        state = packing.unpack(direction)
        return optax.tree.scale(rate, state), (rate * length) ** 2, state

    return Optimiser(packing, zeros_like, update)
