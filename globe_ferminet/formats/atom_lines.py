"""The element and the position of an atom, from the words of its line."""

import math
import re
from collections.abc import Sequence

from globe_ferminet.chemistry.elements import ghost_error, is_ghost
from globe_ferminet.errors import InputError
from globe_ferminet.formats.text import parse_number

LABEL = re.compile(r"([a-z]+)(?:[\d_(:.*+-]\S*)?|(\d+)(?:\.0*)?", re.I)


def symbol_of(label: str) -> str:
    """The element or isotope in a label such as C, c1, C_alpha, 6 or D2."""
    if is_ghost(label):
        raise ghost_error(label)
    match = LABEL.fullmatch(label)
    return (match[1] or match[2].lstrip("0") or "0") if match else label


def position_of(words: Sequence[str]) -> list[float]:
    position = [value for value in map(parse_number, words) if value is not None]
    if not len(words) == len(position) == 3:
        raise InputError(f"expected three coordinates, not {' '.join(words)[:60]!r}. Correct them.")
    if not all(map(math.isfinite, position)):
        raise InputError("a coordinate is not a finite number. Correct it.")
    return position


def integer_of(word: str, what: str) -> int:
    value = parse_number(word.strip())
    if value is None or not value.is_integer():
        raise InputError(f"the {what} must be a whole number, not {word[:60]!r}. Correct it.")
    return int(value)
