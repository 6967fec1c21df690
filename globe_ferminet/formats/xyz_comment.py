"""What the comment line of an XYZ frame says about charge, spin, units, name and columns."""

import re

from globe_ferminet.chemistry.elements import ghost_error
from globe_ferminet.formats import comment_prose as phrases
from globe_ferminet.formats.comment_keys import Pair, split_comment
from globe_ferminet.formats.comment_prose import is_one_of
from globe_ferminet.formats.keys import MULTIPLETS, meaning_of, state_key
from globe_ferminet.formats.record import Record, periodic_error
from globe_ferminet.formats.text import parse_number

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


def read_comment(line: str, record: Record) -> dict[str, str]:
    """Puts what the line states into the record, and returns all its keys and values."""
    line = line.strip()
    if re.fullmatch(r'"(?:[^"]|"")*"[,;\s]*', line):
        line = line.rstrip(",; \t")[1:-1].replace('""', '"')  # a spreadsheet's quoting
    if bare := TWO_NUMBERS.fullmatch(line):
        record.state_pair(int(bare[1]), int(bare[2]), "comment")
        return {}
    pairs, prose = split_comment(line)
    values = {pair.key: pair.value for pair in reversed(pairs)}
    _refuse_cells_and_ghosts(values)
    if name := _NAME.search(line):
        record.name = "".join(name.groups(""))
    for pair in pairs:
        _read_pair(pair, line, record)
    phrases.read_prose(prose, record)
    note_hints(line, record)
    leading = _LEADING_NUMBERS.match(line)
    if leading and not (leading[1] in "1234" and is_one_of(_LOCANTS, leading[3])):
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


def _read_pair(pair: Pair, line: str, record: Record) -> None:
    source, value = f"comment: {pair.text}", pair.value.replace(" ", "")
    meaning = meaning_of(pair.key)
    if pair.key == "charge and multiplicity":
        charge, multiplicity = re.split(r"[\s,/]+", pair.value)
        record.state_pair(int(charge), int(multiplicity), "comment")
    elif is_one_of(r"(?:(?:length|distance|coord\w*|pos\w*)[ _])?units?", pair.key):
        _read_unit(pair, line, record)
    elif value.lower() in MULTIPLETS:
        if meaning in ("spin", "multiplicity") or is_one_of(r"(?:spin.?)?state", pair.key):
            state_key(record, "multiplicity", value, source)
    elif meaning and not is_one_of(phrases.PARTS, pair.before):
        # UHF and 2s also label energies and basis sets.
        if is_one_of("uhf|2s", pair.key) and not is_one_of(r"\d+(?:\.0*)?", value):
            return
        if " " in pair.value.lstrip("+- "):  # one value for each atom
            return
        if parse_number(value) is not None or is_one_of(r"\d+[+-]|[+-]?\d+/\d+", value):
            state_key(record, meaning, value, source)


def _read_unit(pair: Pair, line: str, record: Record) -> None:
    has_energy = re.search(r"\benerg|\bhartree|\bE(?:tot)?\s*[=:(]|\bE\s+-\d", line, re.I)
    atomic = "" if has_energy and pair.key.startswith("unit") else f"|{phrases.ATOMIC_UNITS}"
    spellings = {"bohr": phrases.BOHR + atomic, "angstrom": f"{phrases.ANGSTROM}|a"}
    spellings |= {"nm": "nm|nanomet(?:er|re)s?", "pm": "pm|picomet(?:er|re)s?"}  # refused later
    for unit, words in spellings.items():
        if is_one_of(words, pair.value) and not is_one_of(phrases.QUANTITIES, pair.before):
            record.state("units", unit, f"comment: {pair.text}")


def _refuse_cells_and_ghosts(values: dict[str, str]) -> None:
    flags, lattice = values.get("pbc"), values.get("lattice", "")
    if re.search("[t1]", flags, re.I) if flags else re.search("[1-9]", lattice):
        raise periodic_error('set pbc="F F F"')
    for key, value in values.items():
        if is_one_of("ghosts?|ghost_atoms", key) and re.search(r"[1-9]|\bt(rue)?\b", value, re.I):
            raise ghost_error(f"{key}={value}")
