"""The optimisers of the energy. Each turns scores and walker weights into a change of weights."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from globe_ferminet.networks.scope import Layout, Params
from globe_ferminet.vmc.gram import gram_matrix
from globe_ferminet.vmc.packing import Packed, Packing, make_packing
from globe_ferminet.vmc.scores import Samples, Scores

_DAMPING_DRIFT = 0.999


@dataclasses.dataclass(frozen=True)
class SpringOptions:
    damping: float = 1e-3
    momentum: float = 0.9
    max_step: float = 0.05
    max_spread: float = 0.0


@dataclasses.dataclass(frozen=True)
class CgOptions:
    damping: float = 1e-3
    target_damping: float = 1e-4
    max_iterations: int = 100
    max_norm: float = 1.0


@dataclasses.dataclass(frozen=True)
class AdamOptions:
    b1: float = 0.9
    b2: float = 0.999
    eps: float = 1e-8
    eps_root: float = 0.0


@dataclasses.dataclass(frozen=True)
class KfacOptions:
    damping: float = 1e-3
    cov_ema_decay: float = 0.95
    norm_constraint: float = 1e-3
    invert_every: int = 1


class Signal(NamedTuple):
    weights: Samples
    rate: Array
    spread: Array  # each molecule's standard deviation of the local energy


class Optimiser(NamedTuple):
    packing: Packing
    init: Callable[[Params], Any]
    # To (what to subtract from the parameters, its squared length, the new state).
    update: Callable[[Params, Any, Scores, Signal], tuple[Params, Array, Any]]


def zeros_like(shapes: Any) -> Any:
    return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)


def add_scaled(a: Any, scale: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: x + scale * y, a, b)


def inner(a: Any, b: Any) -> Array:
    # XLA's vector product on a CPU is one scalar loop, which is slow and loses digits.
    return jnp.stack(jax.tree.leaves(jax.tree.map(lambda x, y: jnp.sum(x * y), a, b))).sum()


def energy_gradient(scores: Scores, weights: Samples) -> Packed:
    """Half of it, as the published learning rates assume."""
    return scores.weighted_sum(weights / weights.size)


def spring_direction(
    scores: Scores, weights: Samples, previous: Packed, options: SpringOptions
) -> Packed:
    """Goldshlager, Abrahamsen & Lin 2024: the natural gradient closest to the previous one."""
    count = weights.size
    gram = gram_matrix(scores) / count
    # Rounding errors grow with the uncentred entries, and must stay below the damping.
    floor = 4 * jnp.finfo(gram.dtype).eps * jnp.trace(gram.reshape(count, count))
    gram -= gram.mean(axis=1, keepdims=True)
    gram -= gram.mean(axis=3, keepdims=True)
    damping = jnp.maximum(options.damping, floor) * jnp.eye(count, dtype=gram.dtype)
    factor = jax.scipy.linalg.cho_factor(gram.reshape(count, count) + damping, lower=True)
    residual = weights - options.momentum * scores.times(previous)
    solution = jax.scipy.linalg.cho_solve(factor, residual.ravel()).reshape(weights.shape)
    return add_scaled(energy_gradient(scores, solution), options.momentum, previous)


def make_spring(layouts: tuple[Layout, Layout], options: SpringOptions) -> Optimiser:
    packing = make_packing(layouts)

    def update(_: Params, state: Any, scores: Scores, signal: Signal) -> tuple[Params, Array, Any]:
        direction = spring_direction(scores, signal.weights, packing.pack(state), options)
        length = jnp.sqrt(inner(direction, direction))
        rate = jnp.minimum(signal.rate, options.max_step / length)
        if options.max_spread:
            # Long steps along noise raise ψ where no walker is there to object.
            rate *= jnp.minimum(1, options.max_spread / signal.spread.max())
        state = packing.unpack(direction)
        return optax.tree.scale(rate, state), (rate * length) ** 2, state

    return Optimiser(packing, zeros_like, update)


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


def make_cg(layouts: tuple[Layout, Layout], options: CgOptions) -> Optimiser:
    packing = make_packing(layouts)

    def init(params: Params) -> Any:
        dtype = next(iter(params.values())).dtype
        return {"direction": zeros_like(params), "damping": np.array(options.damping, dtype)}

    def update(_: Params, state: Any, scores: Scores, signal: Signal) -> tuple[Params, Array, Any]:
        damping, start = state["damping"], packing.pack(state["direction"])
        x = conjugate_gradient(scores, signal.weights, start, damping, options.max_iterations)
        length = jnp.sqrt(inner(x, x))
        rate = signal.rate * jnp.minimum(1, options.max_norm / length)
        too_high = damping > options.target_damping * jnp.sqrt(signal.spread.mean())
        damping = jnp.where(too_high, damping * _DAMPING_DRIFT, damping / _DAMPING_DRIFT)
        state = {"direction": packing.unpack(x), "damping": damping.clip(1e-8, 1e-1)}
        return optax.tree.scale(rate, state["direction"]), (rate * length) ** 2, state

    return Optimiser(packing, init, update)


def make_first_order(layouts: tuple[Layout, Layout], name: str, options: AdamOptions) -> Optimiser:
    packing = make_packing(layouts)
    transform = optax.scale_by_adam(**dataclasses.asdict(options))
    if name == "lamb":
        transform = optax.chain(
            optax.clip_by_global_norm(1), transform, optax.scale_by_trust_ratio()
        )

    def update(
        params: Params, state: Any, scores: Scores, signal: Signal
    ) -> tuple[Params, Array, Any]:
        gradient = packing.unpack(energy_gradient(scores, signal.weights))
        direction, state = transform.update(gradient, state, params)
        change = optax.tree.scale(signal.rate, direction)
        return change, inner(change, change), state

    return Optimiser(
        packing, lambda params: zeros_like(jax.eval_shape(transform.init, params)), update
    )
