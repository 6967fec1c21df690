"""Splits small displacements of the nuclei into rigid motions and changes of shape."""

import itertools

import numpy as np
from jaxtyping import Float

from globe_ferminet.structures.frame import FIRM_LEVER
from globe_ferminet.structures.structure import Structure

_LINEAR = 1e-3  # bohr off the axis
_DISTINCT_MOMENTS, _NO_MOMENT = 0.2, 1e-5  # relative
_PLANES = list(itertools.combinations(range(3), 2))


def _plane_motion(x: np.ndarray, plane: tuple[int, int], sign: int) -> np.ndarray:
    """A turn for sign -1, and a shear for +1."""
    a, b = plane
    motion = np.zeros_like(x)
    motion[:, a], motion[:, b] = sign * x[:, b], x[:, a]
    return motion.ravel()


def _translations(atoms: int) -> np.ndarray:
    return np.tile(np.eye(3), atoms)


def split_motions(
    coords: np.ndarray, linear_within: float = _LINEAR
) -> tuple[Float[np.ndarray, "3M rigid"], Float[np.ndarray, "3M internal"]]:
    """Orthonormal bases. A linear molecule has five rigid motions, and an atom three."""
    centred = coords - coords.mean(axis=0)
    turns = [_plane_motion(centred, plane, -1) for plane in _PLANES]
    basis, sizes, _ = np.linalg.svd(np.vstack([_translations(len(coords)), turns]).T)
    rank = np.count_nonzero(sizes > linear_within)
    return basis[:, :rank], basis[:, rank:]


def free_motions(
    coords: np.ndarray, frozen: np.ndarray, linear_within: float
) -> Float[np.ndarray, "3M d"]:
    """An orthonormal basis of the changes of shape in which the `frozen` atoms stay."""
    rigid, internal = split_motions(coords, linear_within)
    if not frozen.any():
        return internal
    held = np.repeat(frozen, 3)
    # With one frozen atom, or with all on a line, the molecule can still turn as a whole.
    _, sizes, turns = np.linalg.svd(rigid[held])
    fixed = np.count_nonzero(sizes > _LINEAR)
    basis = np.linalg.svd(rigid[~held] @ turns[fixed:].T)[0][:, rigid.shape[1] - fixed :]
    return np.eye(coords.size)[:, ~held] @ basis


def frame_response(structure: Structure) -> Float[np.ndarray, "3M 3M"]:
    """How a displacement changes the frame coordinates, once the frame has followed it.

    Axes turn without bound as two moments meet, or as an anchor nears an earlier axis. Such a pair
    is held as in Eckart's frame. Every rigid motion maps to zero, which leaves a gradient without
    net force or torque.
    """
    coords = structure.coords
    condition = _anchor_condition if structure.frame.anchors else _moment_condition
    conditions = list(_translations(len(coords)))
    for plane in _PLANES:
        firm = condition(structure, plane)
        eckart = _plane_motion(coords - coords.mean(axis=0), plane, -1)
        conditions.append(eckart if firm is None else firm)
    rigid, held = split_motions(coords)[0], np.array(conditions)
    return np.eye(coords.size) - rigid @ np.linalg.pinv(held @ rigid) @ held


def _moment_condition(structure: Structure, plane: tuple[int, int]) -> np.ndarray | None:
    """The plane's mixed moment stays zero."""
    coords, weights = structure.coords, structure.frame.weights[structure.order, None]
    offsets = coords - (weights * coords).sum(axis=0) / max(weights.sum(), 1)
    moments = (weights * offsets**2).sum(axis=0)
    small, large = sorted(moments[list(plane)])
    distinct = large - small > _DISTINCT_MOMENTS * large + _NO_MOMENT * moments.max()
    return _plane_motion(weights * offsets, plane, 1) if distinct else None


def _anchor_condition(structure: Structure, plane: tuple[int, int]) -> np.ndarray | None:
    """The anchor of the plane's first axis gains nothing along its second."""
    (axis, across), coords = plane, structure.coords
    first, *others = np.argsort(structure.order)[list(structure.frame.anchors)]
    if axis >= len(others) or (coords[others[axis]] - coords[first])[axis] < FIRM_LEVER:
        return None
    condition = np.zeros_like(coords)
    condition[[first, others[axis]], across] = -1, 1
    return condition.ravel()
