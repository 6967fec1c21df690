"""What the comment line of an XYZ frame says about charge, spin, units and columns."""

import dataclasses
import re

from globe_ferminet.errors import InputError
from globe_ferminet.formats.text import parse_number

_CHARGE = r"(?:(?:total|net|formal|molecular|mol)[ _-]?)?(?:charge|chrg|chg)"
_MULTIPLICITY = r"(?:spin[ _-]?)?(?:multiplicity|multi?p?)|2s ?\+ ?1"
_SPIN = r"(?:total[ _-]?)?spin|uhf|n?_?unpaired(?:[ _]electrons)?|2s(?! ?\+)"
_MULTIPLETS = ["singlet", "doublet", "triplet", "quartet", "quintet", "sextet", "septet"]
_UNITS = {"bohr": r"bohrs?|a\.?u\.?|atomic(?: units)?", "angstrom": r"[aå]ngstr[oö]e?ms?|ang|[aå]"}


@dataclasses.dataclass
class Comment:
    charge: int | None = None
    spin: int | None = None
    units: str | None = None
    name: str | None = None
    columns: dict[str, int] | None = None  # extended XYZ: the first column of each property
    doubts: list[str] = dataclasses.field(default_factory=list)


def parse_comment(line: str) -> Comment:
    line = line.strip()
    if line.count('"') >= 2 and re.fullmatch(r'"(?:[^"]|"")*"[,;\s]*', line):
        line = line.rstrip(",; \t")[1:-1].replace('""', '"')  # a spreadsheet's quoting
    _refuse_periodic(line)
    comment = Comment(name=_text_value(line, "name"), units=_units(line))
    if properties := _text_value(line, "properties"):
        comment.columns = _columns(properties)
    line = re.sub(_text_pattern("properties|name"), " ", line, flags=re.I)
    if bare := re.fullmatch(r"[#!\s]*([+-]?\d+)[\s,;]+(\d+)[\s,;]*", line):
        comment.charge, comment.spin = int(bare[1]), _spin_of_multiplicity(int(bare[2]))
        return comment
    comment.charge = _whole_value(line, _CHARGE, "charge")
    if comment.charge is None:
        comment.charge = _whole_value(line, r"q(?=\s*=\s*[+-]?\d(?![\d.]))", "charge")
    if comment.charge is None and re.search(r"\b(di|tri)?(an|cat)ion", line, re.I):
        comment.doubts.append("the comment speaks of an ion but gives no charge=N")
    _read_spin(line, comment)
    return comment


def _read_spin(line: str, comment: Comment) -> None:
    comment.spin = _whole_value(line, _SPIN, "spin (N_up - N_down)")
    multiplicity = _whole_value(line, _MULTIPLICITY, "multiplicity")
    if multiplicity is not None:
        spin = _spin_of_multiplicity(multiplicity)
        if comment.spin is not None and abs(comment.spin) != spin:
            raise InputError(
                f"spin {comment.spin} contradicts multiplicity {multiplicity}. Spin is "
                "N_up - N_down, the multiplicity minus 1. Keep one of the two."
            )
        comment.spin = spin
    if comment.spin is not None:
        return
    words = re.findall(r"[a-z]+", line.lower())
    named = [spin for spin, word in enumerate(_MULTIPLETS) if word in words]
    if len(named) == 1:
        comment.spin = named[0]
    elif named or re.search(r"\b(S|M|Sz|Ms)\s*=\s*\d", line):
        comment.doubts.append("the comment hints at a spin but gives no spin=N or multiplicity=N")


def _spin_of_multiplicity(multiplicity: int) -> int:
    if multiplicity < 1:
        raise InputError(
            f"multiplicity {multiplicity} is impossible. Two bare numbers mean charge and "
            "multiplicity (1 for a singlet); write charge=N spin=N to give the spin itself."
        )
    return multiplicity - 1


def _whole_value(line: str, keys: str, what: str) -> int | None:
    number = r"[+-]?\s?\d+(?:\.\d*|,\d+(?![\d.]))?(?:e[+-]?\d+)?(?:/\d+|[+-](?!\w))?"
    pattern = rf"""(?<![a-z_])(?:{keys})["']?\s*(?:[=:]|\bof\b)?\s*["']?({number}|nan\b|inf\b)"""
    values = set()
    for word in re.findall(pattern, line, re.I):
        word = word.replace(" ", "")
        value = parse_number(word[-1] + word[:-1] if word[-1] in "+-" else word)
        if value is None or not value.is_integer():
            raise InputError(f"the {what} must be a whole number, not {word}. Correct it.")
        values.add(int(value))
    if len(values) > 1:
        raise InputError(f"the {what} is given as both {min(values)} and {max(values)}. Keep one.")
    return values.pop() if values else None


def _text_pattern(keys: str) -> str:
    return rf"""(?<!\w)(?:{keys})\s*=\s*(?:"([^"]*)"|'([^']*)'|(\[.*?\]+)|(\S+))"""


def _text_value(line: str, key: str) -> str | None:
    match = re.search(_text_pattern(key), line, re.I)
    return "".join(match.groups("")) if match else None


def _units(line: str) -> str | None:
    for units, names in _UNITS.items():
        keyed = rf"""\b(?:length_)?units?\s*[=:]?\s*["']?(?:{names})(?!\w)"""
        spelled = r"bohrs?" if units == "bohr" else r"angstroms?"
        worded = rf"\bin {spelled}\b|[(\[]{spelled}[)\]]|^{spelled}$"
        if re.search(f"{keyed}|{worded}", line, re.I):
            return units
    return None


def _refuse_periodic(line: str) -> None:
    flags, lattice = _text_value(line, "pbc"), _text_value(line, "lattice")
    if re.search("[t1]", flags, re.I) if flags else lattice and re.search("[1-9]", lattice):
        raise InputError(
            'periodic cells are not supported. If this is a lone molecule, set pbc="F F F".'
        )


def _columns(properties: str) -> dict[str, int]:
    parts = properties.lower().rstrip(",;").split(":")
    columns, start = {}, 0
    if len(parts) % 3 == 0 and all(width.isdecimal() for width in parts[2::3]):
        for name, width in zip(parts[::3], parts[2::3], strict=True):
            columns[name] = start
            start += int(width)
    for role, names in [("species", ("z", "element", "numbers")), ("pos", ("positions",))]:
        found = [columns[name] for name in (role, *names) if name in columns]
        if not found:
            raise InputError(
                f"Properties={properties} has no {role} column. Write it like "
                "Properties=species:S:1:pos:R:3."
            )
        columns[role] = found[0]
    return columns
