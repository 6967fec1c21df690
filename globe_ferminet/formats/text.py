"""Turns a file's bytes into lines, and its words into numbers, however they were saved."""

import itertools
import math
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from charset_normalizer import from_bytes

from globe_ferminet.errors import InputError

MAX_FILE_BYTES = 50 * 2**20
MARKED = ["ascii", "utf_8", "utf_16", "utf_32"]  # any other could be read into a very short file
_ENCODINGS = [*MARKED, "utf_16_le", "utf_16_be", "cp1252", "latin_1"]
_PLAIN = (
    dict.fromkeys(["\xc2 "], " ")  # a no-break space that has passed through cp1252
    | dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014", "-")
    | dict.fromkeys("\u201c\u201d\u201e", '"')
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | dict.fromkeys(["\r\r\n", "\r\n", *"\r\x85\u2028\u2029"], "\n")
)
_NUMBER = re.compile(r"([+-]?(?:\d+[.,]?\d*|[.,]\d+))(?:(?:[edq]|\*\^|\*10\^)([+-]?\d+))?", re.I)
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)", re.I)


class Line(NamedTuple):
    number: int
    text: str


def read_lines(path: Path, encodings: list[str] = _ENCODINGS) -> list[str]:
    try:
        with path.open("rb") as file:
            data = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the path of a geometry file.") from None
    if len(data) > MAX_FILE_BYTES:
        raise InputError(f"{path}: over the limit of {MAX_FILE_BYTES >> 20} MB. Split the file.")
    # Tables of numbers look like no language, which the default threshold holds against them.
    decoded = from_bytes(data, cp_isolation=encodings, threshold=10).best()
    if decoded is None or re.search("[\0-\b]", text := str(decoded).rstrip("\0")):
        raise InputError(
            f"{path}: not a text file. Unpack it, or export XYZ from the program that wrote it."
        )
    text = unicodedata.normalize("NFKC", text)
    # On 50 MB, str.replace is many times faster than str.translate or a regular expression.
    for typed, plain in _PLAIN.items():
        text = text.replace(typed, plain)
    return text.split("\n")


def parse_number(word: str) -> float | None:
    """Reads decimal commas, and Fortran and Mathematica exponents. None for other words."""
    if match := _NUMBER.fullmatch(word):
        return float(f"{match[1].replace(',', '.')}e{match[2] or 0}")
    return float(word) if _NOT_FINITE.fullmatch(word) else None


def numbered(lines: list[str]) -> Iterator[Line]:
    return map(Line._make, enumerate(lines, start=1))


def split_at(lines: Iterable[Line], separator: str) -> Iterator[list[Line]]:
    """The runs of lines between those that hold only the separator, in any letter case."""
    runs = itertools.groupby(lines, lambda line: line.text.strip().lower() == separator)
    return (list(run) for is_separator, run in runs if not is_separator)


def split_fields(line: str) -> list[str]:
    """Splits at white space, semicolons and separating commas, and drops quotes and remarks."""
    line = re.split(r"\s[#!]", line)[0].strip()
    quoted = re.findall(r'"([^"]*)"|([^\s;,|"]+)', line) if '"' in line else []
    if any("," in inner for inner, _ in quoted):
        return [word for pair in quoted for word in " ".join(pair).split()]
    words = re.sub(r"""[;|"']""", " ", line).split()
    if len(words) < 4:  # too few for an atom, so the commas must be separators
        return " ".join(words).replace(",", " ").split()
    return [word.rstrip(",") for word in words if word.strip(",")]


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
