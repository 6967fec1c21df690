"""An optimiser is a map from scores and walker weights to a change of the parameters."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.networks.scope import Params
from globe_ferminet.optimisers.packing import Packed, Packing
from globe_ferminet.optimisers.scores import Samples, Scores


class Signal(NamedTuple):
    weights: Samples
    rate: Array
    spread: Array  # each molecule's standard deviation of the local energy


class Optimiser(NamedTuple):
    packing: Packing
    init: Callable[[Params], Any]
    # Returns (what to subtract from the parameters, its squared length, the new state).
    update: Callable[[Params, Any, Scores, Signal], tuple[Params, Array, Any]]


def zeros_like(shapes: Any) -> Any:
    return jax.tree.map(lambda x: np.zeros(x.shape, x.dtype), shapes)


def add_scaled(a: Any, scale: Any, b: Any) -> Any:
    return jax.tree.map(lambda x, y: x + scale * y, a, b)


def inner(a: Any, b: Any) -> Array:
    # XLA's vector product on a CPU is one scalar loop, which is slow and loses digits.
    return jnp.stack(jax.tree.leaves(jax.tree.map(lambda x, y: jnp.sum(x * y), a, b))).sum()


def energy_gradient(scores: Scores, weights: Samples) -> Packed:
    """Eq. 10, which is half of the gradient, as the published learning rates assume."""
    return scores.weighted_sum(weights / weights.size)
