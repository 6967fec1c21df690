"""A path from ordinary bond lengths to stretched ones, for Hartree-Fock to follow.

From its own guess it may pair other electrons than the localised orbitals do: in stretched water,
those of the two hydrogens. Pretraining would then copy an excited state.
"""

import math

import numpy as np
from scipy.sparse import csgraph

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.structures.structure import Structure

_GROWTH = 1.25  # of a bond, from one geometry to the next
_CRUSHED = 0.5  # of the covalent radii


def shorter_geometries(structure: Structure) -> list[np.ndarray]:
    """Frame coordinates, shortest first. There are none if no bond is stretched."""
    coords = structure.coords
    radii = np.array([ELEMENTS[number].radius for number in structure.numbers]) / BOHR_IN_ANGSTROM
    ordinary = radii + radii[:, None]
    bonded = np.zeros(ordinary.shape, bool)
    for orbital in structure.orbitals:
        bonded[orbital.atoms] = True
    stretch = np.maximum(distance_matrix(coords) / ordinary, 1)
    steps = math.ceil(math.log(stretch[bonded].max(), _GROWTH))
    if steps < 2:
        return []
    path = [_shortened(coords, bonded, stretch ** (1 - step / steps)) for step in range(steps)]
    pairs = np.triu_indices(len(coords), 1)
    return [one for one in path if (distance_matrix(one) / ordinary)[pairs].min() > _CRUSHED]


def _shortened(coords: np.ndarray, bonded: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """The bonds of a spanning tree keep their directions, and each molecule its centre."""
    count, labels = csgraph.connected_components(bonded, directed=False)
    result = coords.copy()
    for label in range(count):
        root = np.argmax(labels == label)
        atoms, parents = csgraph.breadth_first_order(bonded, root, directed=False)
        for atom, parent in zip(atoms[1:], parents[atoms[1:]], strict=True):
            result[atom] = result[parent] + (coords[atom] - coords[parent]) / factors[atom, parent]
        result[atoms] += (coords - result)[atoms].mean(axis=0)
    return result
