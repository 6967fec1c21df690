"""The mean and variance of the local energy over the walkers of one step."""

import math
from typing import NamedTuple

import numpy as np


class Moments(NamedTuple):
    """The local energy over the walkers of one step, for each molecule, without non-finite ones."""

    energy: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    dropped: np.ndarray


def moments(energies: np.ndarray) -> Moments:
    valid = np.isfinite(energies)
    count = valid.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = np.where(valid, energies, 0).sum(axis=1) / count
        variance = (np.where(valid, energies - mean[:, None], 0) ** 2).sum(axis=1) / (count - 1)
        variance = np.where(count > 1, variance, np.nan)
        return Moments(mean, variance, np.sqrt(variance / count), energies.shape[1] - count)


def pooled(each: Moments) -> Moments:
    """The moments of several molecules as one. Their energies' differences count as no variance."""
    error = np.linalg.norm(each.error, axis=0, keepdims=True) / len(each.error)
    energy, variance = each.energy.mean(keepdims=True), each.variance.mean(keepdims=True)
    return Moments(energy, variance, error, each.dropped.sum(keepdims=True))


def running_estimate(energies: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The mean of recent steps. The scatter of five blocks allows for autocorrelation."""
    error = math.sqrt(np.mean(errors**2) / len(errors))
    if len(energies) >= 10:
        blocks = [block.mean() for block in np.array_split(energies, 5)]
        error = max(error, float(np.std(blocks, ddof=1)) / math.sqrt(5))
    return float(energies.mean()), error
