"""The keys and the arrays in which programs store the charge and the spin of a molecule."""

import re
from collections.abc import Mapping

import numpy as np

from globe_ferminet.formats.record import Record, Stated
from globe_ferminet.formats.text import integer_of

_WHOLE = r"(?:(?:total|tot|net|formal|molecular|mol|overall|system)[ _-]?)?"
KEYS = {
    "charge": rf"(?:pubchem_)?{_WHOLE}(?:charge|chrg|chg)|icharge?",
    "multiplicity": rf"{_WHOLE}(?:spin[ _-]?)?(?:multiplicity|multi?p?)|2s ?\+ ?1",
    "spin": rf"{_WHOLE}spin",
    "unpaired": r"n?uhf|(?:n_?|num_|number[ _]of[ _])?unpaired(?:[ _]electrons)?|nopen|nupdown|ms2"
    r"|2s|tot_magnetization",
}
MULTIPLETS = ["singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet"]
# ASE's arrays are in order of precedence: what the user set, then what a calculation gave.
ARRAYS = {
    "charge": ["initial_charges", "formal_charges", "charges", "charge"],
    "spin": ["initial_magmoms", "magmoms", "magmom"],
}


def meaning_of(key: str) -> str | None:
    return next((what for what, names in KEYS.items() if re.fullmatch(names, key, re.I)), None)


def state_key(record: Record, meaning: str, value: str, source: str) -> None:
    if meaning != "charge" and value.lower() in MULTIPLETS:
        record.state("spin", MULTIPLETS.index(value.lower()), source)
        return
    if re.fullmatch(r"\d+[+-]", value):
        value = value[-1] + value[:-1]
    record.has_spin_key |= meaning == "spin"
    if meaning == "charge":
        record.state("charge", integer_of(value, "charge"), source)
    elif meaning == "multiplicity" or (meaning == "spin" and record.spin_is_multiplicity):
        record.state_multiplicity(integer_of(value, "multiplicity"), source)
    else:
        record.state("spin", integer_of(value, "spin (N_up - N_down)"), source)


def nearly_whole(total: float) -> float:
    """Rounds away the error of a sum of printed numbers, and no more."""
    return round(total) if np.isfinite(total) and abs(total - round(total)) < 0.05 else total


def state_sums(record: Record, arrays: Mapping[str, np.ndarray]) -> None:
    """Fills in what no key states. Each array has a row per atom, or one row for the total."""
    for what, names in ARRAYS.items():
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
