"""Pairs up valences into bonds: Algorithm 1 of Gao & Günnemann, mended where it strands atoms."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import distance_matrix

SELF_BOND_LENGTH = 15.0  # bohr; beyond it an atom keeps its valences to itself
_MULTIPLICITY_PENALTY = 0.5  # bohr
_TIE = 1e-5
_NEIGHBOUR_REACH = 2.0  # times the distance to the nearest atom


class Bond(NamedTuple):
    atoms: tuple[int, int]  # equal for a self bond
    multiplicity: int  # counts the bonds on these atoms so far
    electrons: int  # 1 for a self bond that found only one valence


def find_bonds(valencies: np.ndarray, coords: np.ndarray) -> list[Bond]:
    """Bonds in the order picked. `coords` are frame coordinates, which break the ties."""
    distances = distance_matrix(coords)
    greedy = _pick_shortest(valencies, coords, distances)
    neighbours = _neighbours(distances)
    paired = sum(neighbours[bond.atoms] for bond in greedy)
    if valencies.sum() - 2 * paired < 2:
        return greedy
    matching = _best_matching(valencies, distances, neighbours)
    if matching.total() <= paired:
        return greedy
    return _pick_shortest(valencies, coords, distances, matching)


def _pick_shortest(
    valencies: np.ndarray,
    coords: np.ndarray,
    distances: np.ndarray,
    required: Counter[tuple[int, int]] | None = None,
) -> list[Bond]:
    """The paper's loop. Pairs in `required` are picked before any other."""
    first, second = np.triu_indices(len(coords))
    lengths = np.where(first == second, SELF_BOND_LENGTH, distances[first, second])
    midpoints = (coords[first] + coords[second]) / 2
    tie_breakers = [np.linalg.norm(midpoints, axis=1), *midpoints.T]
    due = np.zeros_like(distances, dtype=int)
    for atoms, count in (required or {}).items():
        due[atoms] = count
    due = due[first, second]
    multiplicity = np.zeros(len(first), int)
    free = valencies.copy()
    bonds = []
    while free.any():
        unpaid = due > multiplicity
        open_pairs = unpaid if unpaid.any() else (free[first] > 0) & (free[second] > 0)
        best = np.flatnonzero(open_pairs)
        for score in [1 / (lengths + _MULTIPLICITY_PENALTY * multiplicity), *tie_breakers]:
            best = best[score[best] > score[best].max() - _TIE]
        pair = best[0]
        multiplicity[pair] += 1
        atoms = int(first[pair]), int(second[pair])
        electrons = 0
        for atom in atoms:
            if free[atom]:
                free[atom] -= 1
                electrons += 1
        bonds.append(Bond(atoms, int(multiplicity[pair]), electrons))
    return bonds


def _neighbours(distances: np.ndarray) -> np.ndarray:
    """Pairs within reach that have no third atom closer to both."""
    apart = distances + np.diag(np.full(len(distances), np.inf))
    nearest = apart.min(axis=1)
    reach = np.minimum(_NEIGHBOUR_REACH * np.minimum.outer(nearest, nearest), SELF_BOND_LENGTH)
    detour = np.array([np.maximum(row, distances).min(axis=1) for row in distances])
    return apart < np.minimum(reach, detour) + _TIE


def _best_matching(
    valencies: np.ndarray, distances: np.ndarray, neighbours: np.ndarray
) -> Counter[tuple[int, int]]:
    """As many bonds between neighbours as the valences allow, and of those the shortest."""
    options = [
        (int(a), int(b), order)
        for a, b in np.argwhere(np.triu(neighbours))
        for order in range(min(valencies[a], valencies[b]))
    ]
    if not options:
        return Counter()
    from scipy import optimize  # slow to import, and most molecules never get here

    lengths = np.round([distances[a, b] + _MULTIPLICITY_PENALTY * k for a, b, k in options], 6)
    uses = np.array([[atom in option[:2] for option in options] for atom in range(len(valencies))])
    chosen = optimize.milp(
        lengths - lengths.sum() - 1,
        constraints=optimize.LinearConstraint(uses, ub=valencies),
        integrality=1,
        bounds=optimize.Bounds(0, 1),
        options={"mip_rel_gap": 0},
    ).x
    return Counter(option[:2] for option, used in zip(options, chosen, strict=True) if used > 0.5)
