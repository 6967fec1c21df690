"""Turns local energies into each walker's weight in the energy gradient."""

import dataclasses

import numpy as np

from globe_ferminet.constraints import NonNegative


@dataclasses.dataclass(frozen=True)
class WeightSettings:
    clip_local_energy: NonNegative = 5.0
    clip_median: bool = True
    rescale_gradients: bool = True


def walker_weights(
    energies: np.ndarray, spread: np.ndarray, settings: WeightSettings
) -> np.ndarray:
    """Clipped and centred energies, (molecules, walkers), times min(1, 1 / spread).

    These are the factors of eq. 10, rescaled as in appendix F. The rescaling keeps a noisy
    molecule from drowning the others. Non-finite energies get weight 0.
    """
    weights = np.zeros_like(energies)
    for row, values in zip(weights, energies, strict=True):
        valid = np.isfinite(values)
        if not valid.any():
            continue
        values = values[valid]
        if settings.clip_local_energy > 0:
            centre = np.median(values) if settings.clip_median else values.mean()
            reach = settings.clip_local_energy * np.abs(values - centre).mean()
            values = values.clip(centre - reach, centre + reach)
        row[valid] = values - values.mean()
    return weights / np.maximum(spread, 1)[:, None] if settings.rescale_gradients else weights
