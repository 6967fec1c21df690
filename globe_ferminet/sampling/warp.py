"""The space warp of Umrigar (1989): each electron moves with the nuclei that are near it.

The functions take NumPy's arrays or JAX's.
"""

from typing import Any

import numpy as np

from globe_ferminet.structures.neighbours import matching_slots, overlay
from globe_ferminet.structures.structure import Structure


def warp_weights(positions: Any, nuclei: Any, real: Any = True) -> tuple[Any, Any]:
    """ω_iA = r_iA⁻⁴ / Σ_B r_iB⁻⁴, (..., N, M), and its gradient by r_i, (..., N, M, 3)."""
    vectors = positions[..., None, :] - nuclei
    closeness = real / ((vectors**2).sum(axis=-1) + 1e-12)
    weights = closeness**2 / (closeness**2).sum(axis=-1, keepdims=True)
    log_gradients = -4 * vectors * closeness[..., None]
    mean_gradient = (weights[..., None] * log_gradients).sum(axis=-2, keepdims=True)
    return weights, weights[..., None] * (log_gradients - mean_gradient)


def carried(walkers: np.ndarray, old: Structure, new: Structure) -> np.ndarray:
    """(B, 2, n, 3) walkers of one geometry, as a start for another."""
    fit = overlay(old, new)
    positions = walkers.reshape(len(walkers), -1, 3)[:, matching_slots(old, new)]
    shifts = warp_weights(positions, old.coords)[0] @ (fit.pull_back(new.coords) - old.coords)
    return ((positions + shifts) @ fit.turn + fit.shift).reshape(walkers.shape)
