"""The coordinate along which a set of geometries runs: the one that a user names, or that fits."""

import itertools
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import minimum_spanning_tree

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.chemistry.molecule import Molecule, distance_matrix
from globe_ferminet.errors import InputError

_SAME = 1e-4  # angstrom or radian
_STRAIGHT = 0.05  # the sine of an angle too flat to define a dihedral
_SHARPEST_TURN = 0.5  # the cosine between successive steps of a scan
_KINDS = {2: "distance", 3: "angle", 4: "dihedral"}  # by their number of atoms
_OUT_OF_PLANE = "out-of-plane angle"
_CHOICE = re.compile(r"(?P<plane>out[- ]of[- ]plane\W*)?(?P<atoms>\d+(\W+\d+){1,3})", re.IGNORECASE)


class Internal(NamedTuple):
    """Out of plane is Wilson's: the second atom's bond, against the first's with the last two."""

    kind: str
    atoms: tuple[int, ...]


class Coordinate(NamedTuple):
    name: str
    unit: str
    values: list[float]  # for each molecule
    on_a_path: bool  # whether a line through them means anything


def read_coordinate(text: str, scans: Sequence[Sequence[Molecule]]) -> Internal:
    """The value of --coordinate, which must apply to the molecules of at least one formula."""
    match = _CHOICE.fullmatch(text.strip())
    atoms = tuple(int(n) - 1 for n in re.findall(r"\d+", match["atoms"])) if match else ()
    distinct = len(set(atoms)) == len(atoms) and -1 not in atoms
    if not (match and distinct) or (match["plane"] and len(atoms) != 4):
        raise InputError(
            f"--coordinate is {text!r}. Give two, three or four different atoms, counted from 1, "
            "such as '1 2', or 'out-of-plane 1 2 3 4' with the central atom first."
        )
    chosen = Internal(_OUT_OF_PLANE if match["plane"] else _KINDS[len(atoms)], atoms)
    if all(_measure(chosen, _positions(molecules)) is None for molecules in scans):
        raise InputError(
            f"No formula here has the {chosen.kind} {text!r}: it needs {max(atoms) + 1} atoms, and "
            "a plane needs three that are not in line. Choose other atoms."
        )
    return chosen


def scan_coordinate(
    molecules: Sequence[Molecule], chosen: Internal | None = None
) -> Coordinate | None:
    """For molecules of one formula: the chosen one, or else one that puts them on a smooth path."""
    symbols, positions = molecules[0].symbols, _positions(molecules)
    if len(symbols) < 2:
        return None
    internal = {
        one: values
        for one in [*_bonded_coordinates(positions), *filter(None, [chosen])]
        if (values := _measure(one, positions)) is not None
    }
    points = np.column_stack(list(internal.values()))
    fitting = (one for one in _widest(internal) if _orders_a_path(internal[one], points))
    if not (best := chosen if chosen in internal else next(fitting, None)):
        return None
    values = internal[best]
    unit, shown = ("Å", values) if len(best.atoms) == 2 else ("°", np.degrees(values))
    name = _name(best, symbols, internal)
    return Coordinate(name, unit, shown.tolist(), _orders_a_path(values, points))


def _widest(internal: dict[Internal, np.ndarray]) -> list[Internal]:
    """An angstrom counts as a radian, so what merely relaxes along a scan comes second."""
    spans = {one: np.ptp(values) for one, values in internal.items()}
    wide = [one for one in internal if spans[one] > max(max(spans.values()) / 2, _SAME)]
    return sorted(wide, key=lambda one: (-spans[one].round(3), abs(internal[one].mean()).round(3)))


def _positions(molecules: Sequence[Molecule]) -> np.ndarray:
    return BOHR_IN_ANGSTROM * np.array([_in_order_of(molecules[0].symbols, m) for m in molecules])


def _in_order_of(symbols: Sequence[str], molecule: Molecule) -> np.ndarray:
    coords = np.empty((len(symbols), 3))
    own = np.argsort(molecule.symbols, kind="stable")
    coords[np.argsort(symbols, kind="stable")] = np.array(molecule.coords)[own]
    return coords


def _bonded_coordinates(positions: np.ndarray) -> Iterator[Internal]:
    """Those along the shortest tree, which also spans bonds that break."""
    closest = distance_matrix(positions[0])
    for geometry in positions[1:]:
        closest = np.minimum(closest, distance_matrix(geometry))
    tree = minimum_spanning_tree(closest).toarray()
    neighbours = [np.flatnonzero(row).tolist() for row in tree + tree.T]
    paths: list[tuple[int, ...]] = [(atom,) for atom in range(len(tree))]
    for kind in _KINDS.values():
        paths = [(*path, n) for path in paths for n in neighbours[path[-1]] if n not in path]
        yield from (Internal(kind, path) for path in paths if path[0] < path[-1])
    for centre, others in enumerate(neighbours):
        if len(others) == 3:  # its bond angles cannot tell a pyramid from the inverted one
            yield Internal(_OUT_OF_PLANE, (centre, *others))


def _measure(internal: Internal, positions: np.ndarray) -> np.ndarray | None:
    """In angstrom or radians, for each geometry. None if it is undefined in one."""
    if max(internal.atoms) >= positions.shape[1]:
        return None
    atoms = positions[:, internal.atoms].swapaxes(0, 1)
    if internal.kind == _OUT_OF_PLANE:
        return _out_of_plane(atoms[1:] - atoms[0])
    return _along_chain(np.diff(atoms, axis=0))


def _out_of_plane(bonds: np.ndarray) -> np.ndarray | None:
    first, *others = bonds / np.linalg.norm(bonds, axis=-1, keepdims=True)
    sines = np.linalg.norm(normals := np.cross(*others), axis=-1)
    if sines.min() < _STRAIGHT:
        return None
    return np.arcsin((np.vecdot(first, normals) / sines).clip(-1, 1))


def _along_chain(bonds: np.ndarray) -> np.ndarray | None:
    """The length of one bond, the angle of two, or the dihedral of three."""
    lengths = np.linalg.norm(bonds, axis=-1)
    if len(bonds) == 1:
        return lengths[0]
    bonds = bonds / lengths[..., None]
    normals = [np.cross(a, b) for a, b in itertools.pairwise(bonds)]
    sines = np.linalg.norm(normals, axis=-1)
    if len(bonds) == 2:
        return np.arctan2(sines[0], -np.vecdot(bonds[0], bonds[1]))
    if sines.min() < _STRAIGHT:
        return None
    return np.unwrap(np.arctan2(np.vecdot(bonds[0], normals[1]), np.vecdot(normals[0], normals[1])))


def _orders_a_path(values: np.ndarray, points: np.ndarray) -> bool:
    """A grid repeats the value at other geometries, and random geometries zigzag."""
    order = np.argsort(values)
    steps = np.diff(points[order], axis=0)
    moved = np.abs(steps).max(axis=1) > 10 * _SAME  # other runs and spins repeat a geometry
    if moved.sum() < 2 or np.diff(values[order])[moved].min() < _SAME:
        return False
    directions = steps[moved] / np.linalg.norm(steps[moved], axis=1, keepdims=True)
    return bool(np.vecdot(directions[:-1], directions[1:]).min() > _SHARPEST_TURN)


def _name(one: Internal, symbols: Sequence[str], internal: dict[Internal, np.ndarray]) -> str:
    """Numbers the atoms only where their elements would be ambiguous."""
    elements = [symbols[atom] for atom in one.atoms]
    ambiguous = any(
        other.kind == one.kind
        and [symbols[atom] for atom in other.atoms] in (elements, elements[::-1])
        and not np.allclose(values, internal[one], rtol=0, atol=10 * _SAME)
        for other, values in internal.items()
    )
    names = [f"{symbols[atom]}{atom + 1}" for atom in one.atoms]
    if one.kind == _OUT_OF_PLANE:
        return f"{'–'.join(names[:2])} {one.kind}"
    return f"{'–'.join(names if ambiguous else elements)} {one.kind}"
