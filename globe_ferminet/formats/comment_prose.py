"""The few phrases of a comment's prose that state a charge, a spin or the unit of length."""

import re

from globe_ferminet.formats.keys import KEYS, MULTIPLETS, meaning_of, state_key
from globe_ferminet.formats.record import Record

BOHR = r"bohrs?"
ATOMIC_UNITS = r"a\.?u\.?|atomic(?:[ _]units?)?"
ANGSTROM = r"[aå]ngstr[oö]e?ms?|angs?|å"
# What a number or a unit may belong to, other than the molecule as a whole or its coordinates.
PARTS = r"partial|point|nuclear|mulliken|hirshfeld|l[oö]e?wdin|effective|core|fragment|max|min"
QUANTITIES = (
    r"energy|energies|e|etot|hartrees?|gradients?|forces?|dipoles?|moments?|hessian|velocities"
    r"|time|field|density|radius|radii|box|cell|grid|spacing|step|cutoff|rmsd|frequencies"
)

# Phrases stand free: not inside a path, a file name or a compound word.
_START, _END = r"(?<![^\s,;|(\[{\"'#!*])", r"(?=[.:]?(?:[\s,;|)\]}\"'!*]|$))"
_KEY_AND_NUMBER = re.compile(
    rf"{_START}(?P<flag>--|\$)?(?P<key>{'|'.join(KEYS.values())})\s+(?:of\s+|is\s+)?"
    rf"(?P<value>[+-]?\d+(?:\.0*)?|\d+[+-]){_END}",
    re.I,
)
_MULTIPLET = re.compile(rf"{_START}(?:spin-)?({'|'.join(MULTIPLETS)})(?:-state)?{_END}", re.I)
_UNIT = re.compile(
    rf"{_START}(?:(?P<link>in units of |in |units? |[(\[]))?"
    rf"(?:(?P<bohr>{BOHR})|(?P<atomic>{ATOMIC_UNITS})|{ANGSTROM})(?P<noun> units?)?{_END}[)\]]?",
    re.I,
)
_ELSEWHERE = (
    r"from|to|vs\.?|versus|not|no|non|than|before|after|above|below|near|without|unlike|like"
    r"|towards?|via|using|see|cf\.?"
)
_TOPICS = (
    r"gaps?|splittings?|scans?|runs?|jobs?|guess|tests?|excitations?|instability|contamination"
    r"|sensiti[sz]\w+|quench\w*|fission|project|folder|set|subset|dataset|benchmark"
)
_LENGTHS = r"coord\w*|geometry|geometries|positions?|lengths?|distances?|structure|xyz|cartesians?"


def read_prose(prose: str, record: Record) -> None:
    """States what the keys have left open."""
    keyed = set(record.stated)
    for match in _KEY_AND_NUMBER.finditer(prose):
        meaning = meaning_of(match["key"]) or ""
        if ("charge" if meaning == "charge" else "spin") not in keyed and _states_number(match):
            state_key(record, meaning, match["value"], f"comment: {match[0]}")
    if "spin" not in record.stated:
        _read_multiplet(prose, record)
    if "units" not in keyed:
        for match in filter(_states_unit, _UNIT.finditer(prose)):
            units = "bohr" if match["bohr"] or match["atomic"] else "angstrom"
            record.state("units", units, f"comment: {match[0]}")


def is_one_of(words: str, word: str) -> bool:
    return bool(re.fullmatch(words, word, re.I))


def _around(match: re.Match[str]) -> tuple[list[str], list[str]]:
    """The words of the same clause before and after a phrase."""
    clause = r"[,;|()\[\]\0#!]|\.\s"
    before = re.split(clause, match.string[max(0, match.start() - 200) : match.start()])[-1]
    after = re.split(clause, match.string[match.end() : match.end() + 200])[0]
    words = r"[^\s:\"']*\w[^\s:\"']*"
    return re.findall(words, before), re.findall(words, after)


def _states_number(match: re.Match[str]) -> bool:
    if match["flag"]:
        return True
    before, after = _around(match)
    if is_one_of("uhf|2s|multi", match["key"]):  # a method, an orbital and a prefix
        return False
    if before and is_one_of(f"{PARTS}|{_ELSEWHERE}", before[-1]):
        return False
    if after and is_one_of(f"{_TOPICS}|of", after[0]):
        return False
    if not after or meaning_of(after[0]) or is_one_of("|".join(["and", *MULTIPLETS]), after[0]):
        return True
    return not before or is_one_of(r"with|and|[+-]?\d+", before[-1])


def _read_multiplet(prose: str, record: Record) -> None:
    if len(set(re.findall("|".join(MULTIPLETS), prose.lower()))) > 1:
        return
    for match in _MULTIPLET.finditer(prose):
        before, after = _around(match)
        elsewhere = any(is_one_of(_ELSEWHERE, word) for word in before[-3:])
        if not elsewhere and not (after and is_one_of(_TOPICS, after[0])):
            record.state("spin", MULTIPLETS.index(match[1].lower()), f"comment: {match[1]}")


def _states_unit(match: re.Match[str]) -> bool:
    before, after = _around(match)
    before = [w for w in before if not is_one_of("are|is|all|given|expressed|written", w)]
    subject, link = before[-1] if before else "", match["link"] or ""
    if is_one_of(_LENGTHS, subject):
        return True
    if is_one_of(f"{QUANTITIES}|not", subject) or (
        after and is_one_of("institute|model|lab|group|magnetons?", after[0])
    ):
        return False
    head = match.string[max(0, match.start() - 200) : match.start()]
    follows_value = re.search(r"(?:\0|(?<!\w)\d[\d.]*)\s*$", head)
    if match["atomic"]:  # as often the unit of an energy
        about_other = any(is_one_of(QUANTITIES, word) for word in before)
        return bool(link or match["noun"] or "unit" in match[0]) and not (
            follows_value or about_other
        )
    if link in ("(", "["):
        return not follows_value
    return bool(link or match["noun"]) or not (before or after or follows_value)
