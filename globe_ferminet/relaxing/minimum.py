"""The structure and frequencies that follow from measured forces, with their errors."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.relaxing.search import Measured, compliance
from globe_ferminet.structures.structure import Structure

_DRAWS = 2000
_WAVENUMBERS_PER_HARTREE, _ELECTRON_MASSES_PER_DALTON = 219474.6313632, 1822.888486209  # CODATA
_LEADING_AXES = 6
_BOND_REACH = 1.3  # times the sum of the covalent radii


def describe_minimum(
    here: Structure,
    modes: np.ndarray,
    forces: Measured,
    hessian_rows: Sequence[Measured],
    anharmonicity: Callable[[np.ndarray], np.ndarray],
) -> dict[str, Any]:
    """One Newton step from `here`. Errors are the scatter over normal draws of the measurements.

    `anharmonicity` gives what the measured Hessian lacks of the true one at some coordinates.
    """
    rng = np.random.default_rng(0)

    def with_draws(measured: Measured) -> np.ndarray:
        """The mean, followed by normal draws about it."""
        draws = rng.multivariate_normal(*measured, size=_DRAWS, check_valid="ignore")
        return np.vstack([measured.mean, draws])

    hessians = np.stack([*map(with_draws, hessian_rows)], axis=1)
    inverse = compliance(hessians[0], softest=2 * hessians[1:].std(axis=0).max())
    steps = with_draws(forces.times(modes @ inverse @ modes.T)).reshape(1 + _DRAWS, -1, 3)
    coords = here.frame.undo((here.coords + steps)[:, np.argsort(here.order)])
    hessians += _linearised(anharmonicity, here.coords + steps)
    bonds, masses = _bonds(here), np.array(here.molecule.masses)[here.order]
    corners = [
        (a, middle, b)
        for middle in range(len(here.numbers))
        for a, b in itertools.combinations([sum(p) - middle for p in bonds if middle in p], 2)
    ]
    return {
        **_with_error("coords_bohr", coords),
        **_with_error("frequencies", frequencies(masses, modes, hessians)),
        "bonds": [
            {"atoms": [a, b]}
            | _with_error("length", np.linalg.norm(coords[:, a] - coords[:, b], axis=-1))
            for a, b in bonds
        ],
        "angles": [
            {"atoms": list(atoms)} | _with_error("degrees", _degrees(coords[:, atoms]))
            for atoms in corners
        ],
    }


def _linearised(function: Callable[[np.ndarray], np.ndarray], draws: np.ndarray) -> np.ndarray:
    """A costly function at each draw, linearised along the axes in which the draws scatter most."""
    first, shifts = function(draws[0]), (draws - draws[0]).reshape(len(draws), -1)
    weights, sizes, axes = np.linalg.svd(shifts, full_matrices=False)
    count, root = min(len(first), _LEADING_AXES), np.sqrt(len(draws))
    steps = (sizes[:count, None] * axes[:count] / root).reshape(count, -1, 3)
    changes = np.array([function(draws[0] + step) - first for step in steps])
    return first + np.tensordot(root * weights[:, :count], changes, 1)


def _with_error(name: str, draws: np.ndarray) -> dict[str, Any]:
    return {name: draws[0].tolist(), f"{name}_error": draws[1:].std(axis=0).tolist()}


def _bonds(structure: Structure) -> list[tuple[int, int]]:
    """The bonded pairs of atoms, numbered in the user's order."""
    molecule = structure.molecule
    radii = np.array([ELEMENTS[number].radius for number in molecule.numbers]) / BOHR_IN_ANGSTROM
    close = distance_matrix(np.array(molecule.coords)) < _BOND_REACH * np.add.outer(radii, radii)
    for orbital in structure.orbitals:
        close[tuple(sorted(structure.order[list(orbital.atoms)]))] = True
    return [(int(a), int(b)) for a, b in np.argwhere(np.triu(close, 1))]


def _degrees(corners: np.ndarray) -> np.ndarray:
    first, second = corners[:, 0] - corners[:, 1], corners[:, 2] - corners[:, 1]
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.degrees(np.arctan2(sine, np.sum(first * second, axis=-1)))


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
