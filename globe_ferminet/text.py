"""Names, numbers and tables as people read them."""

import math
from collections.abc import Sequence
from typing import Any

_MAX_NAMES = 6


def printable(text: str) -> str:
    """Spells out control characters, which would act on a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def listed(names: Sequence[str]) -> str:
    rest = len(names) - _MAX_NAMES
    return ", ".join(names[:_MAX_NAMES]) + (f" and {rest} more" if rest > 0 else "")


def text_table(rows: Sequence[Sequence[Any]]) -> str:
    cells = [[printable(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def duration(seconds: float) -> str:
    """A time for people, in its largest fitting unit."""
    for unit, size in (("years", 365 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:.{2 if seconds < 10 * size else 3}g} {unit}"
    return f"{seconds:.0f} s"


def format_energy(energy: float, error: float) -> str:
    """A value and its error, rounded to two digits of the error."""
    if not (math.isfinite(energy) and math.isfinite(error)):
        return f"{energy:.4f} ± {error}"
    digits = min(max(1 - math.floor(math.log10(error)), 0), 8) if error > 0 else 8
    return f"{energy:.{digits}f} ± {error:.{digits}f}"
