"""Turns local energies into each walker's weight in the energy gradient."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.constraints import NonNegative


@dataclasses.dataclass(frozen=True)
class WeightSettings:
    clip_local_energy: NonNegative = 5.0
    clip_median: bool = True
    rescale_gradients: bool = True


def walker_weights(
    energies: Float[Array, "G B"], spread: Float[Array, " G"], settings: WeightSettings
) -> Float[Array, "G B"]:
    """Clipped and centred energies, times min(1, 1 / σ) for the standard deviation σ = `spread`.

    These are the factors of eq. 10, rescaled as in appendix F. The rescaling keeps a noisy
    molecule from drowning the others. Non-finite energies get weight 0.
    """
    valid = jnp.isfinite(energies)
    values = jnp.where(valid, energies, jnp.nan)
    centre = jnp.nanmedian if settings.clip_median else jnp.nanmean
    values -= centre(values, axis=1, keepdims=True)
    if settings.clip_local_energy > 0:
        reach = settings.clip_local_energy * jnp.nanmean(jnp.abs(values), axis=1, keepdims=True)
        values = values.clip(-reach, reach)
    weights = jnp.where(valid, values - jnp.nanmean(values, axis=1, keepdims=True), 0)
    return weights / jnp.maximum(spread, 1)[:, None] if settings.rescale_gradients else weights
