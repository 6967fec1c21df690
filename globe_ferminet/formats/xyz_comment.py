"""What the comment line of an XYZ frame says about charge, spin, units, name and columns."""

import re
from typing import NamedTuple

from globe_ferminet.chemistry.elements import ghost_error
from globe_ferminet.formats.keys import KEYS, MULTIPLETS, meaning_of, state_key
from globe_ferminet.formats.record import Record, periodic_error
from globe_ferminet.formats.text import parse_number

_GAP = " \0 "  # stands in the prose where a key and its value were
_KNOWN = "|".join([*KEYS.values(), r"(?:spin[ _-]?)?state", r"(?:[a-z]+_|length )?units?"])
_ABOUT_FILES = r"source|file(?:name)?|path|folder|dir(?:ectory)?|dataset|job|project"
_BOTH = r"charge ?(?:[/,]|and|&)? ?(?:spin )?mult(?:iplicity)?"
_VALUE = r"""
    "(?P<double>(?:\\.|[^"\\])*)" | '(?P<single>[^']*)' | (?P<list>\[[^\]]*\]+)
    | (?P<bare>(?:[+-]\ (?=\d))? (?:[^\s,;|] | ,(?=[\d.-]))*)
"""
_TOKEN = re.compile(
    rf"""
    (?P<both>(?-x:{_BOTH})) \s*[=:]?\s* (?P<numbers>[+-]?\d+[\s,/]+\d+) (?![\w.])
    | \w+:(?=[a-z_]+=)
    | (?: ["']?(?P<known>(?-x:{_KNOWN}|{_ABOUT_FILES}))["']? \s*(?::=?|=)
        | "(?P<quoted>[^"]+)" \s*[:=]
        | (?P<other>[^\s,;|=()\[\]{{}}"'\#!]+) \s*= )
      (?: \s+(?![a-z_]+\s*=) )? (?:{_VALUE})
    | [^\s,;|()\[\]{{}}\#!]+
    """,
    re.I | re.X,
)

_BOHR, _ATOMIC_UNITS = r"bohrs?", r"a\.?u\.?|atomic(?:[ _]units?)?"
_ANGSTROM = r"[aå]ngstr[oö]e?ms?|angs?|å"
# What a number or a unit may belong to, other than the molecule as a whole or its coordinates.
_PARTS = r"partial|point|nuclear|mulliken|hirshfeld|l[oö]e?wdin|effective|core|fragment|max|min"
_QUANTITIES = (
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
    rf"(?:({_BOHR}|(?<=.){_ATOMIC_UNITS}|atomic units)|{_ANGSTROM})(?: units?)?"
)

TWO_NUMBERS = re.compile(r"[#!\s]*([+-]?\d{1,9})[\s,;]+(\d{1,9})[\s,;]*")
_LEADING_NUMBERS = re.compile(r"[#!\s]*([+-]?[0-4])[\s,;]+([1-7])[,;:]?\s+(\S+)")
_LOCANTS = r"-.*|\w*(?:di(?!mer|cation|um|cal)|bis).*"  # 1,2 dichloroethane, 1 3 butadiene
# A name may hold any punctuation, unlike other values.
_NAME = re.compile(r"""(?<!\w)name\s*=\s*(?:"([^"]*)"|'([^']*)'|(\[.*?\]+)|(\S+))""", re.I)
_WORD = r"(?<![a-z])(?:{})(?![a-z])"
_HINTS = {
    "charge": re.compile(
        _WORD.format(r"(?:di|tri)?(?:an|cat)ion(?:s|ic)?|(?:de)?protonated")
        + r"|(?<![a-z])(?:charge|chrg|q(?=\s*=))[\s=:_\"]*[+-]?[1-9](?!\.\d*[1-9])"
        + r"|(?<![a-z])charge\s*=\s*(?![+-]?\.?\d)\S+"
        + r"|(?<!\S)(?-i:[\[(]?(?:[A-Z][a-z]?\d*){1,20}[\])]?\^?\(?(?:\d?[+-]+|[+-]\d)\)?)"
        + r"(?![^\s,;])",
        re.I,
    ),
    "spin": re.compile(
        _WORD.format("|".join([*MULTIPLETS[1:], "[bd]iradical", "high.spin"]))
        + r"|(?<![a-z])(?:spin|mult|multiplicity)(?:[\s:_\"]*\d[\d./]*|\s*=\s*\S+)"
        + r"|\b(?-i:S|M|Sz|Ms)\s*=\s*\d[\d./]*|\buhf \d(?!\S)|^[1-4] [2-7](?= [a-z])",
        re.I,
    ),
    "units": re.compile(
        r"(?<![a-z/])bohrs?(?![a-z])|\batomic units\b|\bunits?\s*[=:]\s*\"?(?:a\.?u|atomic)\b", re.I
    ),
}
_CURES = {"charge": "charge=N", "spin": "multiplicity=N", "units": "units=bohr or units=angstrom"}


class Pair(NamedTuple):
    key: str  # in lower case
    value: str
    text: str  # as it was written
    before: str  # the word of prose that precedes it, in lower case


def read_comment(line: str, record: Record) -> dict[str, str]:
    """Puts what the line states into the record, and returns all its keys and values."""
    line = line.strip()
    if re.fullmatch(r'"(?:[^"]|"")*"[,;\s]*', line):
        line = line.rstrip(",; \t")[1:-1].replace('""', '"')  # a spreadsheet's quoting
    if bare := TWO_NUMBERS.fullmatch(line):
        record.state_pair(int(bare[1]), int(bare[2]), "comment")
        return {}
    pairs, prose = _split_comment(line)
    values = {pair.key: pair.value for pair in reversed(pairs)}
    _refuse_cells_and_ghosts(values)
    if name := _NAME.search(line):
        record.name = "".join(name.groups(""))
    for pair in pairs:
        _read_pair(pair, line, record)
    _read_prose(prose, record)
    note_hints(line, record)
    leading = _LEADING_NUMBERS.match(line)
    if leading and not (leading[1] in "1234" and _is_one_of(_LOCANTS, leading[3])):
        titled = not re.match(r"[+-]?\.?\d", leading[3])
        record.leading_numbers = int(leading[1]), int(leading[2]), titled
    return values


def note_hints(text: str, record: Record) -> None:
    """Notes words that suggest a value, for a warning if nothing else gives that value."""
    for what, hint in _HINTS.items():
        if what not in record.stated and (match := hint.search(text)):
            record.hints[what] = (
                f"{match[0][:60]!r} hints at the {what} but does not state it. Write "
                f"{_CURES[what]} in the comment, or pass --{what}"
            )


def _split_comment(line: str) -> tuple[list[Pair], str]:
    """Cuts the line into keys with their values, and the prose between them."""
    pairs, prose, end, before = [], "", 0, ""
    for token in _TOKEN.finditer(line):
        between, end = line[end : token.start()], token.end()
        before = "" if between.strip() else before
        if key := token["both"] or token["known"] or token["quoted"] or token["other"]:
            written = token.group("numbers", "double", "single", "list")
            value = next(filter(None, written), "") or (token["bare"] or "").rstrip("=.)]}\"'")
            key = "charge and multiplicity" if token["both"] else key.lower().lstrip("-$/%*")
            pairs.append(Pair(key, value, token[0].rstrip(")]}"), before))
        prose += between + (_GAP if key else token[0])
        before = "" if key else token[0].lower()
    return pairs, prose + line[end:]


def _read_pair(pair: Pair, line: str, record: Record) -> None:
    source, value = f"comment: {pair.text}", pair.value.replace(" ", "")
    meaning = meaning_of(pair.key)
    if pair.key == "charge and multiplicity":
        charge, multiplicity = re.split(r"[\s,/]+", pair.value)
        record.state_pair(int(charge), int(multiplicity), "comment")
    elif _is_one_of(r"(?:(?:length|distance|coord\w*|pos\w*)[ _])?units?", pair.key):
        _read_unit(pair, line, record)
    elif value.lower() in MULTIPLETS:
        if meaning in ("spin", "multiplicity") or _is_one_of(r"(?:spin.?)?state", pair.key):
            state_key(record, "multiplicity", value, source)
    elif meaning and not _is_one_of(_PARTS, pair.before):
        # UHF and 2s also label energies and basis sets.
        if _is_one_of("uhf|2s", pair.key) and not _is_one_of(r"\d+(?:\.0*)?", value):
            return
        if " " in pair.value.lstrip("+- "):  # one value for each atom
            return
        if parse_number(value) is not None or _is_one_of(r"\d+[+-]|[+-]?\d+/\d+", value):
            state_key(record, meaning, value, source)


def _read_unit(pair: Pair, line: str, record: Record) -> None:
    has_energy = re.search(r"\benerg|\bhartree|\bE(?:tot)?\s*[=:(]|\bE\s+-\d", line, re.I)
    atomic = "" if has_energy and pair.key.startswith("unit") else f"|{_ATOMIC_UNITS}"
    spellings = {"bohr": _BOHR + atomic, "angstrom": f"{_ANGSTROM}|a"}
    spellings |= {"nm": "nm|nanomet(?:er|re)s?", "pm": "pm|picomet(?:er|re)s?"}  # refused later
    for unit, words in spellings.items():
        if _is_one_of(words, pair.value) and not _is_one_of(_QUANTITIES, pair.before):
            record.state("units", unit, f"comment: {pair.text}")


def _refuse_cells_and_ghosts(values: dict[str, str]) -> None:
    flags, lattice = values.get("pbc"), values.get("lattice", "")
    if re.search("[t1]", flags, re.I) if flags else re.search("[1-9]", lattice):
        raise periodic_error('set pbc="F F F"')
    for key, value in values.items():
        if _is_one_of("ghosts?|ghost_atoms", key) and re.search(r"[1-9]|\bt(rue)?\b", value, re.I):
            raise ghost_error(f"{key}={value}")


def _read_prose(prose: str, record: Record) -> None:
    """States what the keys have left open. Only a few phrases do so; the others are only hints."""
    keyed, prose = set(record.stated), prose[:2000].lower()
    clauses = [" ".join(part.split()) for part in re.split(_CLAUSE_BREAK, prose)]
    for before, clause in zip(["", *clauses], clauses, strict=False):
        for pair in re.finditer(_PAIR, clause):
            meaning = meaning_of(pair[2]) or ""
            # Without dashes, these three are a method, an orbital and a prefix.
            meant = pair[1] or not (_in_passing(pair) or _is_one_of("uhf|2s|multi", pair[2]))
            if meant and ("charge" if meaning == "charge" else "spin") not in keyed:
                state_key(record, meaning, pair[3], f"comment: {pair[0]}")
        # A unit alone belongs to what precedes it.
        subject = clause if " " in clause else before
        of_other = re.search(rf"\b(?:{_QUANTITIES}|not)\b|\d\.\d+$", subject)
        if (unit := re.fullmatch(_UNIT, clause)) and not of_other and "units" not in keyed:
            record.state("units", "bohr" if unit[1] else "angstrom", f"comment: {clause[-60:]}")
    named = sum(name in prose for name in MULTIPLETS)
    # The multiplets of a spectrum are no spin states.
    if "spin" not in record.stated and named == 1 and not re.search(_SPECTRUM, prose):
        for state in (re.search(_STATE, clause) for clause in clauses):
            if state and not _in_passing(state):
                record.state("spin", MULTIPLETS.index(state[1]), f"comment: {state[1]}")


def _in_passing(phrase: re.Match[str]) -> bool:
    lead = rf"\b(?:{_PASSING} (?:\S+ ){{0,2}}|(?:{_PARTS}) )$"
    before = re.sub(r"^\S+ is a $", "", phrase.string[: phrase.start()])  # "O2 is a triplet"
    return bool(re.search(lead, before))


def _is_one_of(words: str, word: str) -> bool:
    return bool(re.fullmatch(words, word, re.I))
