"""Gives nearby geometries similar pretraining targets.

Localising can have several solutions of one quality. Globe is smooth, and would fit their mean.
"""

import dataclasses
from collections import defaultdict
from collections.abc import Hashable, Iterable

import numpy as np
from scipy import optimize

from globe_ferminet.mean_field.localised.hartree_fock import HartreeFock, projector
from globe_ferminet.structures.structure import Structure

_CANDIDATES = 32  # earlier geometries
_NEAR = 1.5  # bohr, for every atom
_ALIKE = 0.9  # the cosine between two orbitals


def aligned(solutions: Iterable[HartreeFock]) -> list[HartreeFock]:
    """Remixes each solution's orbitals where they differ from the nearest earlier geometry's."""
    earlier: dict[Hashable, list[HartreeFock]] = defaultdict(list)
    results = []
    for solution in solutions:
        molecule = solution.structure.molecule
        relatives = earlier[molecule.formula, molecule.charge, molecule.spin]
        nearest = _nearest_orbitals(solution, relatives[-_CANDIDATES:])
        results.append(solution if nearest is None else _following(solution, nearest))
        relatives.append(results[-1])
    return results


def _nearest_orbitals(own: HartreeFock, others: list[HartreeFock]) -> np.ndarray | None:
    """The nearest other geometry's coefficients, ordered like `own`'s functions and orbitals."""
    matches = [(*_matched_atoms(own.structure, one.structure), one) for one in others]
    for distance, atoms, other in sorted(matches, key=lambda match: match[0]):
        wanted, offered = _labels(own.structure, atoms), _labels(other.structure, np.sort(atoms))
        if distance < _NEAR and sorted(wanted) == sorted(offered):
            rows = [np.arange(*other.basis.aoslice_by_atom()[atom, 2:]) for atom in atoms]
            columns = [offered.index(label) for label in wanted]
            return other.coefficients[np.concatenate(rows)][:, columns]
    return None


def _matched_atoms(own: Structure, other: Structure) -> tuple[float, np.ndarray]:
    """The largest distance from an atom to its counterpart, and each atom's counterpart."""
    ways = np.linalg.norm(own.coords[:, None] - other.coords, axis=-1)
    ways[own.numbers[:, None] != other.numbers] = np.inf
    rows, atoms = optimize.linear_sum_assignment(ways**2)
    return ways[rows, atoms].max(), atoms


def _labels(structure: Structure, atoms: np.ndarray) -> list[tuple]:
    return [
        (sorted(atoms[list(o.atoms)].tolist()), o.core, o.rank, o.occupation)
        for o in structure.orbitals
    ]


def _following(solution: HartreeFock, nearest: np.ndarray) -> HartreeFock:
    overlap, own = solution.basis.intor("int1e_ovlp"), solution.coefficients

    def norms(orbitals: np.ndarray) -> np.ndarray:
        return np.sqrt(np.diag(orbitals.T @ overlap @ orbitals))

    occupations, coefficients = solution.structure.occupied.sum(axis=0), own.copy()
    for occupation in set(occupations):
        columns = occupations == occupation
        space, wanted = own[:, columns], nearest[:, columns]
        projected = projector(space, overlap) @ overlap @ wanted
        sizes = norms(projected)
        # Orbitals that leave the occupied space belong to another state, and are not followed.
        if (sizes > _ALIKE * norms(wanted)).all():
            cosines = np.diag(space.T @ overlap @ projected) / (sizes * norms(space))
            if cosines.min() < _ALIKE:
                coefficients[:, columns] = projected
    return dataclasses.replace(solution, coefficients=coefficients)
