"""Axes that turn with the molecule, so that no result depends on how it was placed.

Principal axes leave signs open, and whole subspaces when moments are equal. Every such choice is
tried, mirror images included, and the one with the smallest sorted coordinates is kept.
"""

import dataclasses
import itertools
from collections.abc import Iterator, Sequence

import numpy as np

_EQUAL_MOMENTS = 1e-5  # relative; lets a symmetric molecule typed to six digits count as such
_RESOLUTION = 1e-5  # bohr
_TIE = 1e-5  # bohr
_ON_AXIS = 1e-7  # bohr
FIRM_LEVER = 0.5  # bohr; an atom nearer to the axes so far would let the next one swing


@dataclasses.dataclass(frozen=True)
class Frame:
    origin: np.ndarray
    axes: np.ndarray  # orthogonal, one axis per column; may be a reflection
    weights: np.ndarray  # of the user's atoms, in the moments that the axes follow
    anchors: tuple[int, ...] = ()  # or else the user's atoms that they point from and to

    def apply(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) @ self.axes

    def undo(self, points: np.ndarray) -> np.ndarray:
        return points @ self.axes.T + self.origin


def on_grid(values: np.ndarray) -> np.ndarray:
    """Rounds for comparison. The offset keeps round numbers away from the cell borders."""
    return np.floor(values / _RESOLUTION + 1 / np.e)


def _principal_frames(
    numbers: np.ndarray, coords: np.ndarray, leader: np.ndarray
) -> Iterator[Frame]:
    origin = coords[leader].mean(axis=0)
    centred = coords - origin
    spaces = _principal_subspaces(numbers[leader], centred[leader])
    choices = [list(_bases(space, centred[leader], centred)) for space in spaces]
    return (Frame(origin, np.hstack(b), numbers * leader) for b in itertools.product(*choices))


def _anchored_frames(
    numbers: np.ndarray, coords: np.ndarray, leader: np.ndarray
) -> Iterator[Frame]:
    """From a heaviest atom, each axis points to the heaviest and nearest atom off those before.

    Distorted copies of a molecule then all lie alike, whereas the principal axes of a molecule such
    as methane follow its slightest distortion into any direction.
    """
    origin = coords[leader].mean(axis=0)

    def complete(anchors: tuple[int, ...], axes: np.ndarray) -> Iterator[Frame]:
        offsets = coords - coords[anchors[0]]
        rest = offsets - offsets @ axes.T @ axes
        levers = np.linalg.norm(rest, axis=1)
        off_axis = levers > _ON_AXIS
        if len(axes) == 3 or not off_axis.any():
            free = np.linalg.svd(axes)[2][len(axes) :] if len(axes) else np.eye(3)
            yield Frame(origin, np.vstack([axes, free]).T, numbers * leader, anchors)
            return
        pool = np.flatnonzero(off_axis & leader if (off_axis & leader).any() else off_axis)
        pool = pool[levers[pool] > min(FIRM_LEVER, levers[pool].max() - _TIE)]
        pool = pool[numbers[pool] == numbers[pool].max()]
        distances = np.linalg.norm(offsets[pool], axis=1)
        for atom in pool[distances < distances.min() + _TIE]:
            # A short lever leaves rounding errors along the earlier axes.
            axis = rest[atom] - rest[atom] @ axes.T @ axes
            axis /= np.linalg.norm(axis)
            yield from complete((*anchors, int(atom)), np.vstack([axes, axis]))

    for first in np.flatnonzero(leader & (numbers == numbers[leader].max())):
        yield from complete((int(first),), np.zeros((0, 3)))


def canonical_frame(
    numbers: np.ndarray,
    coords: np.ndarray,
    leaders: Sequence[np.ndarray] = (),
    anchored: bool = False,
) -> tuple[Frame, np.ndarray]:
    """The frame, and the order of the atoms in it: by falling charge, anchors first, then x, y, z.

    `leaders` are masks of atoms. One of them then lies as it would alone, and the other atoms
    settle only what it leaves open.
    """

    def sorted_atoms(frame: Frame, chosen: np.ndarray) -> tuple[list[list[float]], np.ndarray]:
        ranks = np.full(len(numbers), len(frame.anchors))
        ranks[list(frame.anchors)] = range(len(frame.anchors))
        rows = np.column_stack([-numbers, ranks, on_grid(frame.apply(coords))])[chosen]
        order = np.lexsort(rows.T[::-1])
        return rows[order].tolist(), order

    everyone = np.ones(len(numbers), bool)
    candidates = _anchored_frames if anchored else _principal_frames
    frames = (f for leader in leaders or [everyone] for f in candidates(numbers, coords, leader))
    frame = min(
        frames, key=lambda f: (sorted_atoms(f, f.weights > 0)[0], sorted_atoms(f, everyone)[0])
    )
    return frame, sorted_atoms(frame, everyone)[1]


def _principal_subspaces(numbers: np.ndarray, coords: np.ndarray) -> list[np.ndarray]:
    if len(numbers) == 1:
        return [np.eye(3)]
    offsets = coords - np.average(coords, axis=0, weights=numbers)
    moments, vectors = np.linalg.eigh((numbers * offsets.T) @ offsets)
    moments, vectors = moments[::-1], vectors[:, ::-1]
    gaps = -np.diff(moments) > _EQUAL_MOMENTS * moments[0]
    return np.split(vectors, np.flatnonzero(gaps) + 1, axis=1)


def _bases(space: np.ndarray, coords: np.ndarray, *fallback: np.ndarray) -> Iterator[np.ndarray]:
    """The bases of a subspace whose axes point away from its outermost atoms."""
    if space.shape[1] == 1:
        yield from (space, -space)
        return
    projected = coords @ space
    lengths = np.linalg.norm(projected, axis=1)
    if lengths.max() < _ON_AXIS:
        yield from _bases(space, *fallback) if fallback else [space]
        return
    for atom in np.flatnonzero(lengths > lengths.max() * (1 - _EQUAL_MOMENTS)):
        direction = -projected[atom] / lengths[atom]
        complement = np.linalg.svd(direction[None])[2][1:].T
        for rest in _bases(space @ complement, coords, *fallback):
            yield np.column_stack([space @ direction, rest])
