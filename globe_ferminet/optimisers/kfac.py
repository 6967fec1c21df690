"""KFAC from kfac-jax, across molecules of different shapes.

kfac-jax reads a model's layers from its traced graph, and expects each to be applied once per
sample. Globe's are not. It is therefore shown the linearisation of ln|ψ|, in which every layer is a
plain product with the recorded inputs and has exactly the recorded per-walker gradients.
"""

import logging
from typing import Any

import jax
import jax.numpy as jnp
import kfac_jax
import optax
from jaxtyping import Array

from globe_ferminet.networks.scope import LayerSpec, Layout, Params
from globe_ferminet.optimisers.interface import (
    Optimiser,
    Signal,
    energy_gradient,
    inner,
    zeros_like,
)
from globe_ferminet.optimisers.kfac_import import KfacSettings
from globe_ferminet.optimisers.packing import Packed, make_packing
from globe_ferminet.optimisers.scores import Scores, centre
from globe_ferminet.parallel import devices

_log = logging.getLogger(__name__)


class _MaskedBlock(kfac_jax.RepeatedDenseKroneckerFactored):
    """A Kronecker block that allows a layer with only padding, such as H2's same-spin pairs."""

    def state_dependent_scale(self, state: Any) -> Array:
        rows = state.average_repeats.value
        return 1 / jnp.where(rows > 0, rows, 1)


def _has_weight_matrix(layer: LayerSpec, _shared: bool) -> bool:
    return any(name.endswith("/w") for name in layer.inputs)


def _blocks(vector: Packed) -> tuple[Array, list[Array]]:
    return vector[0], [matrix for parts in vector[1] for matrix in jnp.concatenate(parts, axis=1)]


def _linearisation(vector: Any, batch: Any) -> Array:
    (flat, matrices), (explicit, layers) = vector, batch
    zero = jnp.zeros_like(explicit)
    total = jnp.sum(explicit * kfac_jax.register_scale_and_shift(zero + flat, zero, shift=flat), 1)
    for matrix, (x, dy) in zip(matrices, layers, strict=True):
        y = kfac_jax.register_dense(x @ matrix, x, matrix, variant="repeated_dense")
        total += jnp.sum(y * dy, axis=(1, 2))
    # The curvature is the plain Fisher matrix. FermiNet's variance of 0.5 makes it twice that.
    kfac_jax.register_normal_predictive_distribution(total[:, None], variance=1.0)
    return total


def _as_batch(scores: Scores) -> Any:
    """All buckets together. Rows that a bucket lacks are zero, which the blocks leave out."""
    everyone = scores.each_walker(devices.gather).blocks

    def samples(arrays: list[Array], rows: int) -> Array:
        padded = [jnp.pad(x, [(0, 0)] * 3 + [(0, rows - x.shape[3]), (0, 0)]) for x in arrays]
        return jnp.concatenate(padded).reshape(-1, *padded[0].shape[2:])

    layers = []
    for index, stack in enumerate(scores.packing.stacks):
        xs, dys = ([block[part][index] for block in everyone] for part in (1, 2))
        if stack.shared:
            xs = [jnp.repeat(x[:, None], dys[0].shape[1], axis=1) for x in xs]
            dys = [*map(centre, dys)]
        x, dy = samples(xs, stack.rows), samples(dys, stack.rows)
        layers += [(x[:, copy], dy[:, copy]) for copy in range(stack.copies)]
    explicit = centre(jnp.concatenate([block.explicit for block in everyone]))
    return explicit.reshape(-1, explicit.shape[-1]), layers


def make_kfac(layouts: tuple[Layout, Layout], settings: KfacSettings, samples: int) -> Optimiser:
    packing = make_packing(layouts, _has_weight_matrix)
    _log.info(
        "KFAC: %d dense layers have Kronecker blocks. These have a generic diagonal one: %s.",
        sum(stack.copies for stack in packing.stacks),
        ", ".join(packing.explicit),
    )
    curvature = kfac_jax.BlockDiagonalCurvature(
        _linearisation,
        default_estimation_mode="fisher_exact",
        layer_tag_to_block_ctor={"repeated_dense": _MaskedBlock},
        auto_register_tags=False,
    )
    powers = {"exact_powers": None, "approx_powers": -1, "eigenvalues": False}

    def init(params: Params) -> Any:
        def start(params: Params) -> Any:
            vector = _blocks(packing.pack(params))
            layers = [
                tuple(
                    jnp.zeros((samples, s.rows, size), vector[0].dtype)
                    for size in (s.fan_in, s.width)
                )
                for s in packing.stacks
                for _ in range(s.copies)
            ]
            batch = jnp.zeros((samples, packing.explicit_size), vector[0].dtype), layers
            state = curvature.init(jax.random.key(0), (vector, batch), None, -1)
            return {"curvature": state, "count": jnp.zeros((), jnp.int32)}

        return zeros_like(jax.eval_shape(start, params))

    def update(_: Params, state: Any, scores: Scores, signal: Signal) -> tuple[Params, Array, Any]:
        gradient = _blocks(energy_gradient(scores, signal.weights))
        estimate = curvature.update_curvature_matrix_estimate(
            state["curvature"],
            ema_old=settings.cov_ema_decay,
            ema_new=1.0,
            identity_weight=settings.damping,
            batch_size=samples,
            rng=jax.random.key(0),
            func_args=(gradient, _as_batch(scores)),
        )
        estimate = jax.lax.cond(
            state["count"] % settings.invert_every == 0,
            lambda s: curvature.update_cache(s, settings.damping, **powers, pmap_axis_name=None),
            lambda s: s,
            estimate,
        )
        direction: Any = curvature.multiply_inverse(
            estimate, gradient, settings.damping, False, use_cached=True, pmap_axis_name=None
        )
        rate = jnp.minimum(
            signal.rate, jnp.sqrt(settings.norm_constraint / inner(direction, gradient))
        )
        matrices = iter(direction[1])
        stacks = [
            list(
                jax.lax.split(
                    jnp.stack([next(matrices) for _ in range(s.copies)]), s.fan_ins, axis=1
                )
            )
            for s in packing.stacks
        ]
        change = optax.tree.scale(rate, (direction[0], stacks))
        state = {"curvature": estimate, "count": state["count"] + 1}
        return packing.unpack(change), inner(change, change), state

    return Optimiser(packing, init, update)
