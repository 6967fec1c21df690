"""The few phrases of a comment that state a charge, a spin or the unit. Others are only hints."""

import re

from globe_ferminet.formats.keys import KEYS, MULTIPLETS, meaning_of, state_key
from globe_ferminet.formats.record import Record

BOHR, ATOMIC_UNITS = r"bohrs?", r"a\.?u\.?|atomic(?:[ _]units?)?"
ANGSTROM = r"[aå]ngstr[oö]e?ms?|angs?|å"
# What a number or a unit may belong to, other than the molecule as a whole or its coordinates.
PARTS = r"partial|point|nuclear|mulliken|hirshfeld|l[oö]e?wdin|effective|core|fragment|max|min"
QUANTITIES = (
    r"energ(?:y|ies)|e|etot|gradients?|forces?|dipoles?|moments?|hessian|velocities|time|field"
    r"|density|radi(?:us|i)|box|cell|grid|spacing|step|cutoff|rmsd|frequencies"
)
_CLAUSE_BREAK = r"[,;|\[\]{}#!*\"'\0]|(?<!a\.u)\.(?:\s|$)|:\s(?![+-]?\d)|(?<!\S)\(|\)(?!\S)| and "
_PASSING = r"(?:from|to|vs|versus|not?|non|than|before|after|above|below|near|via|is|as|shows?)\b"
_TOPICS = (
    r"(?:gap|splitting|scan|run|job|guess|test|excitation|instability|contamination|set"
    r"|peak|line|signal|band|pattern|resonance)s?\b"
    r"|of (?:\S+ )?[a-z]{3,}s\b|(?:at|near) [\d.]+ ?(?:cm|nm)"
)
_SPECTRUM = r"nmr\b|ppm\b|(?<![a-z])hz\b|\bpeaks?\b|\bfermi\b"
_NUMBER = r"[+-]?\d+(?:\.0*)?|\d[+-]"
_PAIR = rf"(?<!\S)(--|\$)?({'|'.join(KEYS.values())}):? (?:of |is )?({_NUMBER})(?!\S)"
_STATE = rf"(?<!\S)(?:spin-)?({'|'.join(MULTIPLETS)})(?:-state)?(?!\S)(?! (?:{_TOPICS}))"
_UNIT = (
    r"(?:(?:.* )?(?:in|units?|of|coord\w*|geometry) )?"
    rf"(?:({BOHR}|(?<=.){ATOMIC_UNITS}|atomic units)|{ANGSTROM})(?: units?)?"
)


def read_prose(prose: str, record: Record) -> None:
    """States what the keys have left open."""
    keyed, prose = set(record.stated), prose[:2000].lower()
    clauses = [" ".join(part.split()) for part in re.split(_CLAUSE_BREAK, prose)]
    for before, clause in zip(["", *clauses], clauses, strict=False):
        for pair in re.finditer(_PAIR, clause):
            meaning = meaning_of(pair[2]) or ""
            # Without dashes, these three are a method, an orbital and a prefix.
            meant = pair[1] or not (_in_passing(pair) or is_one_of("uhf|2s|multi", pair[2]))
            if meant and ("charge" if meaning == "charge" else "spin") not in keyed:
                state_key(record, meaning, pair[3], f"comment: {pair[0]}")
        # A unit alone belongs to what precedes it.
        subject = clause if " " in clause else before
        of_other = re.search(rf"\b(?:{QUANTITIES}|not)\b|\d\.\d+$", subject)
        if (unit := re.fullmatch(_UNIT, clause)) and not of_other and "units" not in keyed:
            record.state("units", "bohr" if unit[1] else "angstrom", f"comment: {clause[-60:]}")
    named = sum(name in prose for name in MULTIPLETS)
    # The multiplets of a spectrum are no spin states.
    if "spin" not in record.stated and named == 1 and not re.search(_SPECTRUM, prose):
        for state in (re.search(_STATE, clause) for clause in clauses):
            if state and not _in_passing(state):
                record.state("spin", MULTIPLETS.index(state[1]), f"comment: {state[1]}")


def _in_passing(phrase: re.Match[str]) -> bool:
    lead = rf"\b(?:{_PASSING} (?:\S+ ){{0,2}}|(?:{PARTS}) )$"
    before = re.sub(r"^\S+ is a $", "", phrase.string[: phrase.start()])  # "O2 is a triplet"
    return bool(re.search(lead, before))


def is_one_of(words: str, word: str) -> bool:
    return bool(re.fullmatch(words, word, re.I))
