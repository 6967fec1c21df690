"""The paper's optimiser: the natural gradient by conjugate gradients."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from globe_ferminet.networks.scope import Layout, Params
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

_DAMPING_DRIFT = 0.999


@dataclasses.dataclass(frozen=True)
class CgSettings:
    damping: float = 1e-3
    target_damping: float = 1e-4
    max_iterations: int = 100
    max_norm: float = 1.0


def conjugate_gradient(
    scores: Scores, weights: Samples, start: Packed, damping: Array, max_iterations: int
) -> Packed:
    """Solves (F + damping) x = gradient, and stops by the rule of Martens 2010."""
    target = energy_gradient(scores, weights)
    window = 10

    def fisher_times(v: Packed) -> Packed:
        return add_scaled(energy_gradient(scores, scores.times(v)), damping, v)

    def unfinished(state: Any) -> Array:
        index, _, _, _, squared, objective = state
        stalled = jnp.abs(objective[0] - objective[-1]) < 5e-6 * window * jnp.abs(objective[-1])
        return (index < max_iterations) & (squared > 1e-24) & ~((index > window) & stalled)

    def iterate(state: Any) -> Any:
        index, x, residual, search, squared, objective = state
        product = fisher_times(search)
        step = squared / inner(search, product)
        x, residual = add_scaled(x, step, search), add_scaled(residual, -step, product)
        new_squared = inner(residual, residual)
        objective = jnp.append(objective[1:], objective[-1] - step * squared / 2)
        search = add_scaled(residual, new_squared / squared, search)
        return index + 1, x, residual, search, new_squared, objective

    residual = add_scaled(target, -1, fisher_times(start))
    objective = jnp.full(window + 1, -(inner(start, target) + inner(start, residual)) / 2)
    state = 0, start, residual, residual, inner(residual, residual), objective
    return jax.lax.while_loop(unfinished, iterate, state)[1]


def make_cg(layouts: tuple[Layout, Layout], settings: CgSettings) -> Optimiser:
    packing = make_packing(layouts)

    def init(params: Params) -> Any:
        dtype = next(iter(params.values())).dtype
        return {"direction": zeros_like(params), "damping": np.array(settings.damping, dtype)}

    def update(_: Params, state: Any, scores: Scores, signal: Signal) -> tuple[Params, Array, Any]:
        damping, start = state["damping"], packing.pack(state["direction"])
        x = conjugate_gradient(scores, signal.weights, start, damping, settings.max_iterations)
        length = jnp.sqrt(inner(x, x))
        rate = signal.rate * jnp.minimum(1, settings.max_norm / length)
        too_high = damping > settings.target_damping * jnp.sqrt(signal.spread.mean())
        damping = jnp.where(too_high, damping * _DAMPING_DRIFT, damping / _DAMPING_DRIFT)
        state = {"direction": packing.unpack(x), "damping": damping.clip(1e-8, 1e-1)}
        return optax.tree.scale(rate, state["direction"]), (rate * length) ** 2, state

    return Optimiser(packing, init, update)
