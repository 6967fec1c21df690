"""The total charge and spin, from the charges and magnetic moments that ASE keeps."""

from collections.abc import Mapping

import numpy as np

from globe_ferminet.formats.record import Record, Stated

# In order of precedence: what the user set, then what a calculation gave.
NAMES = {
    "charge": ["initial_charges", "formal_charges", "charges", "charge"],
    "spin": ["initial_magmoms", "magmoms", "magmom"],
}


def nearly_whole(total: float) -> float:
    """Rounds away the error of a sum of printed numbers, and no more."""
    return round(total) if np.isfinite(total) and abs(total - round(total)) < 0.05 else total


def state_sums(record: Record, arrays: Mapping[str, np.ndarray]) -> None:
    """Fills in what no key states. Each array has a row per atom, or one row for the total."""
    for what, names in NAMES.items():
        if what in record.stated:
            continue
        totals = [Stated(_total(arrays[n]), f"sum of {n}") for n in names if n in arrays]
        totals = [total for total in totals if total.value]  # ASE writes zeros for "not set"
        usable = [total for total in totals if isinstance(total.value, int)]
        # A fraction that the user set is an error later, unless a flag replaces it.
        usable += [total for total in totals if total.source.endswith(names[0])]
        if usable:
            record.stated[what] = usable[0]
        record.doubts += [
            f"the {total.source}, {total.value:g}, is not taken as the {what}"
            for total in totals
            if not usable or total.value != usable[0].value
        ]


def _total(rows: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        total = np.atleast_1d(np.sum(rows, axis=0))
        return nearly_whole(float(total[0] if total.size == 1 else np.linalg.norm(total)))
