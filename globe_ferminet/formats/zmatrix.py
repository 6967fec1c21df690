"""Positions from the Z-matrix of a Gaussian or ORCA input. ASE does the geometry."""

from collections.abc import Mapping, Sequence

import numpy as np

from globe_ferminet.chemistry.molecule import MAX_ELECTRONS
from globe_ferminet.errors import InputError
from globe_ferminet.formats.atom_lines import element_of
from globe_ferminet.formats.record import Record, at_line
from globe_ferminet.formats.text import parse_number


def read_zmatrix(
    rows: Sequence[tuple[int, list[str]]], variables: Mapping[str, str], record: Record
) -> None:
    """Each row is a line number, and the words: label, atom, length, atom, angle, atom, angle."""
    from ase.io.zmatrix import parse_zmatrix

    if len(rows) > MAX_ELECTRONS:
        raise InputError(f"{len(rows)} atoms; the limit is {MAX_ELECTRONS}. Use fewer.")
    labels: list[str] = []
    plain = []
    for number, (label, *words) in rows:
        with at_line(number):
            record.numbers.append(element_of(label))
            if len(words) != 2 * min(len(labels), 3):
                raise InputError(
                    f"row {len(labels) + 1} of a Z-matrix needs {min(len(labels), 3)} pairs of an "
                    "atom and a value. Correct it, or give three coordinates for every atom."
                )
            atoms = [_earlier_atom(word, labels) for word in words[::2]]
            if len(set(atoms)) < len(atoms):
                raise InputError("this row refers to one atom twice. Correct it.")
            values = [_value(word, variables) for word in words[1::2]]
        plain.append(" ".join(["H", *(f"{a} {v!r}" for a, v in zip(atoms, values, strict=True))]))
        labels.append(label.lower())
    with np.errstate(all="ignore"):
        positions = parse_zmatrix(plain).positions
    if not np.isfinite(positions).all():
        raise InputError("the Z-matrix leaves a position undefined. Give Cartesian coordinates.")
    record.coords = positions.tolist()


def _earlier_atom(word: str, labels: list[str]) -> int:
    if word in map(str, range(1, len(labels) + 1)):
        return int(word)
    if labels.count(word.lower()) == 1:
        return labels.index(word.lower()) + 1
    raise InputError(f"{word!r} does not name one earlier atom. Correct it.")


def _value(word: str, variables: Mapping[str, str]) -> float:
    if (value := parse_number(word)) is not None:
        return value
    if (value := parse_number(variables.get(word.lower().lstrip("+-"), ""))) is None:
        raise InputError(f"the variable {word!r} has no value. Define it, or write the number.")
    return -value if word.startswith("-") else value
