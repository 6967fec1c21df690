"""The atoms of a Gaussian or ORCA input: Cartesian or a Z-matrix, with variables and scans."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import MAX_ELECTRONS, MAX_MOLECULES, too_many_error
from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record, at_line
from globe_ferminet.formats.text import parse_number


class AtomRow(NamedTuple):
    line: int
    label: str
    words: list[str]  # x, y and z; or atom, length, atom, angle, atom, angle and perhaps a side
    mass: float | None = None  # a whole number is a mass number
    frozen: Sequence[bool] = (False,)  # by axis
    dummy: bool = False  # a point that only helps to place others


def scanned(start: float, step: float, count: int) -> list[float]:
    if not 0 < count <= MAX_MOLECULES:
        raise InputError(f"a scan needs 1 to {MAX_MOLECULES} points, not {count}. Correct it.")
    return [start + step * index for index in range(count)]


def geometries(
    rows: Sequence[AtomRow], variables: Mapping[str, Sequence[float]], record: Record
) -> Iterator[Record]:
    """Copies of the record with the atoms, one for each combination of the variables' values."""
    if len(rows) > MAX_ELECTRONS:
        raise InputError(f"{len(rows)} atoms; the limit is {MAX_ELECTRONS}. Use fewer.")
    if math.prod(map(len, variables.values())) > MAX_MOLECULES:
        raise too_many_error()
    for values in itertools.product(*variables.values()):
        frame = copy.deepcopy(record)
        positions = _positions(rows, dict(zip(variables, values, strict=True)))
        for row, position in zip(rows, positions.tolist(), strict=True):
            if not row.dummy:
                with at_line(row.line):
                    whole = row.mass is not None and row.mass.is_integer()
                    frame.add_atom(row.label, position, int(row.mass or 0) if whole else 0)
                if row.mass and not whole:
                    frame.masses[-1] = row.mass
                frame.freeze(row.frozen)
        yield frame


def _positions(rows: Sequence[AtomRow], variables: Mapping[str, float]) -> np.ndarray:
    placed = np.zeros((len(rows), 3))
    for index, row in enumerate(rows):
        with at_line(row.line):
            if len(row.words) == 3 and (rows[0].words or index > 2):
                placed[index] = [_value(word, variables) for word in row.words]
            elif row.words or index:
                placed[index] = _from_earlier_atoms(row.words, rows[:index], placed, variables)
            if not np.isfinite(placed[index]).all():
                raise InputError("this position is not finite, or is undefined. Correct it.")
    return placed


def _from_earlier_atoms(
    words: list[str], earlier: Sequence[AtomRow], placed: np.ndarray, variables: Mapping[str, float]
) -> np.ndarray:
    pairs, labels = min(len(earlier), 3), [row.label.lower() for row in earlier]
    side = {"0": 0, "1": 1, "+1": 1, "-1": -1}.get("".join(words[6:]) or "0")
    if len(words[:6]) != 2 * pairs or side is None or (pairs < 3 and earlier[0].words):
        raise InputError(
            f"expected three coordinates, or {pairs} pairs of an earlier atom and a value, not "
            f"{' '.join(words)[:60]!r}. Correct this row."
        )
    atoms = [_earlier_atom(word, labels) for word in words[:6:2]]
    if len(set(atoms)) < pairs:
        raise InputError("this row refers to one atom twice. Correct it.")
    length, *degrees = (_value(word, variables) for word in words[1:6:2])
    return _place_atom(placed[atoms], length, degrees, side)


def _earlier_atom(word: str, labels: list[str]) -> int:
    if word in map(str, range(1, len(labels) + 1)):
        return int(word) - 1
    if labels.count(word.lower()) == 1:
        return labels.index(word.lower())
    raise InputError(f"{word!r} does not name one earlier atom. Correct it.")


def _value(word: str, variables: Mapping[str, float]) -> float:
    if (value := parse_number(word)) is not None:
        return value
    if (value := variables.get(word.lower().lstrip("+-"))) is None:
        raise InputError(f"the variable {word!r} has no value. Define it, or write the number.")
    return -value if word.startswith("-") else value


def _place_atom(
    references: np.ndarray, length: float, degrees: Sequence[float], side: int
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
