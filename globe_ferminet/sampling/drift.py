"""A paired test of whether the walkers are distributed alike at two times.

It looks at their positions. The local energy of a good wave function is nearly the same everywhere,
so it would show a wrong distribution only after many more samples.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import special
from scipy.spatial.distance import cdist, pdist

from globe_ferminet.moments import moments
from globe_ferminet.structures.structure import Structure

_SIGMAS = 3.3  # one quantity in a thousand exceeds this by chance
_CORRELATED = 0.8
_SOFTENING = 0.1  # bohr


def slow_quantities(
    structure: Structure, walkers: Float[np.ndarray, "B 2 n 3"]
) -> Float[np.ndarray, "3 B"]:
    """How far each walker's electrons are from the nuclei, in the cores, and from each other."""
    electrons = walkers[:, :, : len(structure.orbitals)][:, structure.occupied]
    nearest = cdist(electrons.reshape(-1, 3), structure.coords).min(axis=1)
    nearest = nearest.reshape(len(walkers), -1)
    repulsion = [np.sum(1 / (1 + pdist(own))) for own in electrons]
    return np.array([nearest.sum(axis=1), np.sum(1 / (_SOFTENING + nearest), axis=1), repulsion])


def drift_scores(
    before: Float[np.ndarray, "G K B"], after: Float[np.ndarray, "G K B"]
) -> Float[np.ndarray, "G K"]:
    """Student's t of the walkers' changes, as the normal deviate that is equally rare."""
    walkers = before.shape[-1]
    change = moments((after - before).reshape(-1, walkers))
    with np.errstate(all="ignore"):
        t = change.energy / change.error
    scores = -np.sign(t) * special.ndtri(special.stdtr(walkers - 1, -np.abs(t)))
    return np.nan_to_num(scores, posinf=40, neginf=-40).reshape(before.shape[:-1])


def hardly_moved(
    before: Float[np.ndarray, "G K B"], after: Float[np.ndarray, "G K B"]
) -> Bool[np.ndarray, " G"]:
    """Whether every quantity is still so correlated that the time was too short to show drift."""
    change, variance = np.var(after - before, axis=-1), before.var(axis=-1) + after.var(axis=-1)
    return np.all(change <= (1 - _CORRELATED) * variance, axis=-1)


def is_significant(scores: Float[np.ndarray, "... K"]) -> Bool[np.ndarray, "..."]:
    return np.abs(scores).max(axis=-1) > _SIGMAS
