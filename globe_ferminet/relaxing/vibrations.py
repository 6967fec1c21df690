"""Harmonic frequencies."""

import numpy as np
from jaxtyping import Float

_WAVENUMBERS_PER_HARTREE, _ELECTRON_MASSES_PER_DALTON = (
    219474.6313632,
    1822.888486209,
)  # CODATA 2018


def frequencies(
    daltons: np.ndarray, modes: Float[np.ndarray, "3M d"], hessian: Float[np.ndarray, "... d d"]
) -> Float[np.ndarray, "... d"]:
    """In cm⁻¹, ascending. An imaginary one is given as negative.

    This is Wilson's GF method. `hessian` is along `modes`, which leave out the rigid motions.
    An atom that no mode moves counts as infinitely heavy.
    """
    masses = np.repeat(daltons, 3) * _ELECTRON_MASSES_PER_DALTON
    root = np.linalg.cholesky(modes.T / masses @ modes)
    squares = np.linalg.eigvalsh(root.T @ (hessian + hessian.swapaxes(-1, -2)) / 2 @ root)
    return np.sign(squares) * np.sqrt(np.abs(squares)) * _WAVENUMBERS_PER_HARTREE
