"""Places an atom by a length and two angles, as a row of a Z-matrix does."""

from collections.abc import Sequence

import numpy as np


def place_atom(
    references: np.ndarray, length: float, degrees: Sequence[float], side: int = 0
) -> np.ndarray:
    """The position at `length` from the first of up to three atoms. Not finite if undefined.

    With one reference it lies along x, and with two in the plane of x and y.

    Args:
        degrees: the angle to the second reference, and the dihedral angle to the third.
        side: if ±1, the last angle is the bond angle to the third reference, and this is the
            sign of the atom's height over the plane of the references.
    """
    if len(references) == 1:
        return references[0] + [length, 0, 0]
    origin, (angle, twist) = references[0], np.radians([*degrees, 0][:2])
    with np.errstate(all="ignore"):
        axis = _unit(references[1] - origin)
        third = _unit(references[2] - origin) if len(references) == 3 else np.array([0, 1.0, 0])
        across = _unit(third - axis * (third @ axis)) if abs(np.sin(angle)) > 1e-12 else 0 * axis
        if side:  # by the spherical law of cosines
            cosine = np.cos(twist) - np.cos(angle) * (third @ axis)
            cosine /= np.sin(angle) * (third @ across)
            twist = -side * np.arccos(cosine.clip(-1, 1) if abs(cosine) < 1.001 else cosine)
        sideways = across * np.cos(twist) - np.cross(axis, across) * np.sin(twist)
        return origin + length * (axis * np.cos(angle) + sideways * np.sin(angle))


def _unit(vector: np.ndarray) -> np.ndarray:
    """Not finite where rounding alone would give the direction."""
    length = np.linalg.norm(vector)
    return vector / (length * (length > 1e-9))
