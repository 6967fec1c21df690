"""Axes that point at atoms, so that distorted copies of a molecule all lie alike.

The principal axes of a molecule such as methane follow its slightest distortion into any direction.
"""

from collections.abc import Iterator

import numpy as np

from globe_ferminet.structures.frame import ON_AXIS, Frame

FIRM_LEVER = 0.5  # bohr; an atom nearer to the axes so far would let the next one swing
_TIE = 1e-5  # bohr


def anchored_frames(numbers: np.ndarray, coords: np.ndarray, leader: np.ndarray) -> Iterator[Frame]:
    """From a heaviest atom, each axis points to the heaviest and nearest atom off those before."""
    origin = coords[leader].mean(axis=0)

    def complete(anchors: tuple[int, ...], axes: np.ndarray) -> Iterator[Frame]:
        offsets = coords - coords[anchors[0]]
        rest = offsets - offsets @ axes.T @ axes
        levers = np.linalg.norm(rest, axis=1)
        off_axis = levers > ON_AXIS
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
