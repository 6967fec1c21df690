"""LAMB on the flattened parameters, which compiles much faster than one update per tensor."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from globe_ferminet.networks.scope import Params, ParamSpec

ADAM = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())


def trust_groups(specs: dict[str, ParamSpec]) -> np.ndarray:
    """LAMB's groups in the flattened parameters: each matrix, and each row of a table or scale.

    Group 0 holds the rest, which take plain Adam steps.
    """
    groups, used = [], 1
    for _, spec in sorted(specs.items()):
        size = math.prod(spec.shape)
        if spec.role == "plain":
            groups.append(np.zeros(size, np.int32))
            continue
        length = math.prod(spec.shape[-2:] if spec.role == "matrix" else spec.shape[-1:])
        groups.append(used + np.arange(size, dtype=np.int32) // length)
        used += size // length
    return np.concatenate(groups)


def lamb_step(
    params: Params, state: Any, gradient: Params, groups: Array, group_count: int, rate: Array
) -> tuple[Params, Any, Array]:
    """The parameters and state after a step, and whether it was finite. If not, it is dropped."""
    flat, unflatten = ravel_pytree(params)
    direction, new_state = ADAM.update(ravel_pytree(gradient)[0], state)
    weight, step = (jax.ops.segment_sum(x**2, groups, group_count) for x in (flat, direction))
    # Uncapped, the ratio magnifies fading gradients, and Globe's parameters grow exponentially.
    trust = jnp.where((weight > 0) & (weight < step), jnp.sqrt(weight / step), 1).at[0].set(1)
    new = flat - rate * trust[groups] * direction, new_state
    finite = jnp.isfinite(step.sum())
    flat, state = jax.tree.map(lambda a, b: jnp.where(finite, a, b), new, (flat, state))
    return unflatten(flat), state, finite
