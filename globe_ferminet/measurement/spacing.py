"""How many moves between two measurements give the smallest error in a given time.

Costs are modelled, not timed, so that a seed repeats an evaluation and all processes agree.
"""

import numpy as np
from jaxtyping import Float

from globe_ferminet.hamiltonian.pseudopotential import QuadratureSettings
from globe_ferminet.networks.system import Shape

TRIAL_STEPS = 32
_LAGS = 6
_LAPLACIAN_SHARE = 0.65  # of the 3N + 2 evaluations of ψ that a jet stands for


def measurement_cost(shape: Shape, quadrature: QuadratureSettings | None) -> float:
    """The cost of one local energy, in evaluations of ψ."""
    points = 1 + quadrature.points * quadrature.spheres if quadrature else 0
    return _LAPLACIAN_SHARE * (6 * shape.orbitals + 2) + points


def correlation_time(energies: Float[np.ndarray, "steps G B"]) -> float:
    """Steps per independent sample, averaged over molecules. Using ranks resists outliers."""
    by_molecule = energies.swapaxes(0, 1)
    ranks = by_molecule.reshape(len(by_molecule), -1).argsort(axis=1).argsort(axis=1)
    x = (ranks - ranks.mean()).reshape(by_molecule.shape) / ranks.std()
    return max(1 + 2 * sum(np.mean(x[:, lag:] * x[:, :-lag]) for lag in range(1, _LAGS + 1)), 1)


def best_moves(candidates: range, tried: int, time: float, blocks: int, cost: float) -> int:
    """The most efficient number of moves, if the correlation `time` at `tried` is exponential."""
    moves = np.array(candidates)
    left = ((time - 1) / (time + 1)) ** (moves / tried)
    return candidates[np.argmin((1 + blocks * moves + cost) * (1 + left) / (1 - left))]
