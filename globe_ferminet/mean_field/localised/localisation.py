"""Mixes Hartree-Fock orbitals so that each sits on the atoms of one localised orbital."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
from scipy import optimize

from globe_ferminet.structures.orbitals import Orbital

_MAX_ROUNDS = 10
_TOLERANCE = 1e-5


def basis_mask(orbitals: Sequence[Orbital], functions: Sequence[Sequence[int]]) -> np.ndarray:
    """(basis functions, orbitals): the functions that each orbital should use.

    `functions` lists each atom's basis functions from low to high. The q orbitals of one type on
    an atom share its next q functions, or its last q when it has run out.
    """
    mask = np.zeros((sum(map(len, functions)), len(orbitals)))
    for atom, own in enumerate(functions):
        groups = defaultdict(list)
        for column, orbital in enumerate(orbitals):
            if atom in orbital.atoms:
                groups[not orbital.core, orbital.rank].append(column)
        end = 0
        for _, columns in sorted(groups.items()):
            end = min(end + len(columns), len(own))
            mask[np.ix_(own[max(end - len(columns), 0) : end], columns)] = 1
    return mask


def fit_to_mask(coefficients: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, float]:
    """Appendix D: the matrix A, with |det A| = 1, that best fits coefficients @ A to the mask."""
    mixing = np.eye(coefficients.shape[1])
    loss = np.inf
    for _ in range(_MAX_ROUNDS):
        squares = (coefficients @ mixing).T ** 2
        cost = squares @ (1 - mask) + (1 - np.sqrt(squares @ mask)) ** 2
        mixing = mixing[:, optimize.linear_sum_assignment(cost.T)[1]]
        fit = optimize.minimize(
            _loss_and_gradient, mixing.ravel(), (coefficients, mask), "L-BFGS-B", jac=True
        )
        mixing = _unit_determinant(fit.x.reshape(mixing.shape))[0]
        previous, loss = loss, float(fit.fun)
        if previous - loss < _TOLERANCE:
            break
    return mixing * _signs(coefficients @ mixing * mask), loss


def _unit_determinant(raw: np.ndarray) -> tuple[np.ndarray, float]:
    scale = np.exp(-np.linalg.slogdet(raw)[1] / len(raw))
    return raw * scale, scale


def _loss_and_gradient(
    flat: np.ndarray, coefficients: np.ndarray, mask: np.ndarray
) -> tuple[float, np.ndarray]:
    size = coefficients.shape[1]
    mixing, scale = _unit_determinant(flat.reshape(size, size))
    mixed = coefficients @ mixing
    inside, outside = mixed * mask, mixed * (1 - mask)
    norms = np.linalg.norm(inside, axis=0) + 1e-12
    gradient = 2 * coefficients.T @ (outside + inside * (1 - 1 / norms))
    gradient -= np.sum(gradient * mixing) / size * np.linalg.inv(mixing).T
    return np.sum(outside**2) + np.sum((1 - norms) ** 2), scale * gradient.ravel()


def _signs(inside: np.ndarray) -> np.ndarray:
    """Makes each orbital's first sizeable coefficient positive. A plain sum can cancel."""
    first = np.argmax(np.abs(inside) >= 0.3 * np.abs(inside).max(axis=0), axis=0)
    return np.where(inside[first, np.arange(inside.shape[1])] < 0, -1.0, 1.0)
