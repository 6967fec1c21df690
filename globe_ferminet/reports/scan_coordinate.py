"""Finds the distance, angle or dihedral along which a set of geometries runs."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.chemistry.molecule import Molecule, distance_matrix

_SAME = 1e-4  # angstrom or radian
_STRAIGHT = 0.05  # the sine of an angle too flat to define a dihedral
_SHARPEST_TURN = 0.5  # the cosine between successive steps of a scan
_KINDS = {2: "distance", 3: "angle", 4: "dihedral"}

Atoms = tuple[int, ...]


class Coordinate(NamedTuple):
    name: str
    unit: str
    values: list[float]  # for each molecule


def scan_coordinate(molecules: Sequence[Molecule]) -> Coordinate | None:
    """For molecules of one formula. None unless one coordinate puts them all on a smooth path."""
    symbols = molecules[0].symbols
    if len(symbols) < 2:
        return None
    positions = BOHR_IN_ANGSTROM * np.array([_in_order_of(symbols, m) for m in molecules])
    internal = {
        atoms: values
        for atoms in _bonded_paths(positions)
        if (values := _measure(positions[:, atoms])) is not None
    }
    # An angstrom counts as a radian, so what merely relaxes along a scan comes second.
    widest = max(np.ptp(values) for values in internal.values())
    candidates = [atoms for atoms in internal if np.ptp(internal[atoms]) > max(widest / 2, _SAME)]
    candidates.sort(key=lambda a: (-np.ptp(internal[a]).round(3), abs(internal[a].mean()).round(3)))
    points = np.column_stack(list(internal.values()))
    for atoms in candidates:
        if _orders_a_path(values := internal[atoms], points):
            unit, shown = ("Å", values) if len(atoms) == 2 else ("°", np.degrees(values))
            return Coordinate(_name(atoms, symbols, internal), unit, shown.tolist())
    return None


def _in_order_of(symbols: Sequence[str], molecule: Molecule) -> np.ndarray:
    coords = np.empty((len(symbols), 3))
    own = np.argsort(molecule.symbols, kind="stable")
    coords[np.argsort(symbols, kind="stable")] = np.array(molecule.coords)[own]
    return coords


def _bonded_paths(positions: np.ndarray) -> Iterator[Atoms]:
    """Two to four atoms along the shortest tree, which also spans bonds that break."""
    closest = distance_matrix(positions[0])
    for geometry in positions[1:]:
        closest = np.minimum(closest, distance_matrix(geometry))
    tree = minimum_spanning_tree(closest).toarray()
    neighbours = [np.flatnonzero(row).tolist() for row in tree + tree.T]
    paths: list[Atoms] = [(atom,) for atom in range(len(tree))]
    for _ in _KINDS:
        paths = [(*path, n) for path in paths for n in neighbours[path[-1]] if n not in path]
        yield from (path for path in paths if path[0] < path[-1])


def _measure(positions: np.ndarray) -> np.ndarray | None:
    """(geometries, 2 to 4 atoms, 3) to angstrom or radians. None for an undefined dihedral."""
    bonds = np.diff(positions, axis=1).swapaxes(0, 1)
    lengths = np.linalg.norm(bonds, axis=-1)
    if len(bonds) == 1:
        return lengths[0]
    bonds = bonds / lengths[..., None]
    normals = [np.cross(a, b) for a, b in itertools.pairwise(bonds)]
    sines = np.linalg.norm(normals, axis=-1)
    if len(bonds) == 2:
        return np.arctan2(sines[0], -_dot(bonds[0], bonds[1]))
    if sines.min() < _STRAIGHT:
        return None
    return np.unwrap(np.arctan2(_dot(bonds[0], normals[1]), _dot(normals[0], normals[1])))


def _dot(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=-1)


def _orders_a_path(values: np.ndarray, points: np.ndarray) -> bool:
    """A grid repeats the value at other geometries, and random geometries zigzag."""
    order = np.argsort(values)
    steps = np.diff(points[order], axis=0)
    moved = np.abs(steps).max(axis=1) > 10 * _SAME  # other runs and spins repeat a geometry
    if moved.sum() < 2 or np.diff(values[order])[moved].min() < _SAME:
        return False
    directions = steps[moved] / np.linalg.norm(steps[moved], axis=1, keepdims=True)
    return bool(_dot(directions[:-1], directions[1:]).min() > _SHARPEST_TURN)


def _name(atoms: Atoms, symbols: Sequence[str], internal: dict[Atoms, np.ndarray]) -> str:
    """Numbers the atoms only where their elements would be ambiguous."""
    elements = [symbols[atom] for atom in atoms]
    ambiguous = any(
        [symbols[atom] for atom in other] in (elements, elements[::-1])
        and not np.allclose(values, internal[atoms], rtol=0, atol=10 * _SAME)
        for other, values in internal.items()
    )
    names = [f"{symbols[atom]}{atom + 1}" for atom in atoms] if ambiguous else elements
    return f"{'–'.join(names)} {_KINDS[len(atoms)]}"
