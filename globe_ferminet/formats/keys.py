"""The names under which programs store the charge and the spin of a molecule."""

import re

from globe_ferminet.formats.atom_lines import integer_of
from globe_ferminet.formats.record import Record

_WHOLE = r"(?:(?:total|tot|net|formal|molecular|mol|overall|system)[ _-]?)?"
KEYS = {
    "charge": rf"(?:pubchem_)?{_WHOLE}(?:charge|chrg|chg)|icharge?",
    "multiplicity": rf"{_WHOLE}(?:spin[ _-]?)?(?:multiplicity|multi?p?)|2s ?\+ ?1",
    "spin": rf"{_WHOLE}spin",
    "unpaired": r"n?uhf|(?:n_?|num_|number[ _]of[ _])?unpaired(?:[ _]electrons)?|nopen|nupdown|ms2"
    r"|2s|tot_magnetization",
}
MULTIPLETS = ["singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet"]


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
