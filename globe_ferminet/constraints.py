"""The values that a config key may take, declared in the type of its field.

A plain `int` or `float` must be above zero, and a `Literal` lists the choices.
"""

import math
import typing
from typing import Annotated, Any, Literal, NamedTuple

from globe_ferminet.chemistry.elements import ELEMENTS, atomic_number
from globe_ferminet.errors import InputError


class Range(NamedTuple):
    at_least: float | None = None  # None: above zero
    below: float = math.inf


Count = Annotated[int, Range(at_least=0)]
NonNegative = Annotated[float, Range(at_least=0)]
Fraction = Annotated[float, Range(at_least=0, below=1)]
LayerWidths = tuple[tuple[int, int], ...]
Symbols = tuple[str, ...] | None


def checked(key: str, value: Any, kind: Any) -> Any:
    """`value` as a field of type `kind` holds it."""
    if kind == LayerWidths:
        return _layer_widths(key, value)
    if kind == Symbols:
        return None if value is None else _symbols(key, value)
    if typing.get_origin(kind) is Literal:
        if value not in (choices := typing.get_args(kind)):
            raise InputError(f"{key} is {value!r}. Choose one of {', '.join(map(str, choices))}.")
        return choices[choices.index(value)]
    if typing.get_origin(kind) is tuple:
        return tuple(checked(key, entry, typing.get_args(kind)[0]) for entry in value)
    if kind is str:
        return str(value)
    if kind is bool:
        if value not in (True, False):
            raise InputError(f"{key} is {value!r}. It must be True or False.")
        return bool(value)
    return _number(key, value, *(typing.get_args(kind) or (kind, Range())))


def _number(key: str, value: Any, kind: type, limits: Range) -> Any:
    whole, least = kind is int, limits.at_least
    usable = hasattr(value, "__float__") and math.isfinite(value) and not (whole and value % 1)
    if not (usable and (value > 0 if least is None else value >= least)):
        bound = "above 0" if least is None else f"of at least {least}"
        raise InputError(f"{key} is {value!r}. It must be a {'whole ' * whole}number {bound}.")
    if value >= limits.below:
        raise InputError(f"{key} is {value!r}. It must be below {limits.below}.")
    return kind(value)


def _symbols(key: str, value: Any) -> tuple[str, ...]:
    words = value.replace(",", " ").split() if isinstance(value, str) else value
    try:
        return tuple(ELEMENTS[number].symbol for number in sorted(set(map(atomic_number, words))))
    except (InputError, TypeError):
        raise InputError(f"{key} is {value!r}. List elements from H to Ar, as in C,O.") from None


def _layer_widths(key: str, value: Any) -> LayerWidths:
    try:
        layers = tuple((int(electron), int(pair)) for electron, pair in value)
    except (TypeError, ValueError):
        layers = ()
    if not layers or min(map(min, layers)) < 1:
        raise InputError(f"{key} is {value!r}. Give pairs of widths, such as ((64, 16), (64, 16)).")
    return layers
