"""Reads Gaussian inputs.

ASE's reader ignores `units=bohr`, and fails on freeze flags. IOData's drops charge and spin.
"""

import copy
import itertools
import re
from collections.abc import Iterator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.atom_rows import AtomRow, geometries, scanned
from globe_ferminet.formats.record import Record, Source, at_line, periodic_error, unsupported_error
from globe_ferminet.formats.text import Line, integer_of, numbered, parse_number, split_at

Section = list[Line]

_UNSUPPORTED = {
    r"\bcharge\b": "point charges",
    r"\bfield\b": "a field",
    r"\bscrf\b": "a solvent",
    r"\boniom\b": "ONIOM's layers",
    r"\bmassage\b": "changed nuclei",
    r"\broot\s*=": "an excited state",
}
_UNREAD = {
    r"\bunits?\W+(?:\w+\W+)?rad": "angles in radians are not read. Give them in degrees.",
    r"\bmodel[ab]\b": "this input has no coordinates, only the model builder's bonds. Add them.",
}
_FROM_CHECKPOINT = r"\bgeom\w*\s*[=(][\s(]*(?:\w+,\s*)*(?:all)?(?:check|chk)"
_CONSTRAINTS = r"\bread(?:opt|freeze|iso)\w*|\brd(?:opt|freeze)|\bgic\b|\baddgic\b"
# As ModRedundant, a variable of a Z-matrix and a generalised internal coordinate write them.
_SCAN_STEPS = r"(?:(?:[xbadlo] )?[\d*][\d*. +-]*|\w+ -?\d*\.\d*) s \d.*|.*\bnsteps \d.*"


def read_gaussian(source: Source) -> Iterator[Record]:
    records: list[Record] = []
    moved = False  # whether a job has changed the last geometry
    for sections in filter(None, map(_sections, split_at(numbered(source.lines), "--link1--"))):
        record = source.new_record(sections[0][0].number)
        route = " ".join(line.text for line in sections[0]).lower()
        with at_line(record.line):
            _check_job(route, [*itertools.chain(*sections[1:])])
            # A job that restarts may repeat its atoms.
            restarts = re.search(r"\brestart\b", route) and (records or not sections[2:])
            if not restarts and not re.search(_FROM_CHECKPOINT, route):
                records, moved = list(_read_job(route, sections[1:], record)), False
                yield from records
            elif not records or _changes_state(sections, record, records[-1]):
                if moved or not records:
                    raise InputError(
                        "the geometry is in a checkpoint file. Write it out with Gaussian's "
                        "`newzmat`, or remove this job."
                    )
                records = [copy.deepcopy(records[-1])]
                records[0].stated |= record.stated
                yield records[0]
        moved |= bool(re.search(r"\b(?:[fp]?opt|irc|scan)\b", route))


def _sections(job: list[Line]) -> list[Section]:
    """From the route on, as blank lines part them."""
    lines = [
        Line(line.number, line.text.partition("!")[0].strip())
        for line in job
        if not line.text.lstrip().startswith("!")
    ]
    from_route = itertools.dropwhile(lambda line: not line.text.startswith("#"), lines)
    parts = itertools.groupby(from_route, lambda line: bool(line.text))
    return [list(section) for has_text, section in parts if has_text]


def _check_job(route: str, lines: list[Line]) -> None:
    scans = (re.fullmatch(_SCAN_STEPS, " ".join(_words(line))) for line in lines)
    if re.search(r"\b[fp]?opt|modred", route) and any(scans):
        raise unsupported_error("a relaxed scan")
    for pattern, what in _UNSUPPORTED.items():
        if keyword := re.search(pattern, route):
            raise unsupported_error(f"{what} ({keyword[0]!r})")
    for pattern, message in _UNREAD.items():
        if re.search(pattern, route):
            raise InputError(message)


def _changes_state(sections: list[Section], record: Record, earlier: Record) -> bool:
    """Whether a job that takes its geometry from a checkpoint has a charge or spin of its own."""
    if sections[2:] and re.fullmatch(r"[\d\s,+-]+", sections[2][0].text):
        _read_state(sections[2][0], record)
    return any(earlier.stated[what].value != own.value for what, own in record.stated.items())


def _read_state(line: Line, record: Record) -> None:
    record.line = line.number
    with at_line(line.number):
        charge, multiplicity, *_ = [*_words(line), "", ""]  # those of fragments follow
        record.state_pair(
            integer_of(charge, "charge"), integer_of(multiplicity, "multiplicity"), "input"
        )


def _read_job(route: str, sections: list[Section], record: Record) -> Iterator[Record]:
    if len(sections) < 2 or len(sections[1]) < 2:
        raise InputError(
            "a Gaussian input needs the route, a blank line, a title, a blank line, and then "
            "charge, multiplicity and the atoms. Add what is missing."
        )
    in_bohr = re.search(r"\bunits?\W+(?:deg\w*\W+)?(?:au|bohrs?)\b", route)
    record.state("units", *(("bohr", in_bohr[0]) if in_bohr else ("angstrom", "the format")))
    if re.search(r"\bqst[23]\b", route):
        record.doubts.append("only the first geometry of this QST job is read")
    state, *lines = sections[1]
    _read_state(state, record)
    atoms = list(itertools.takewhile(lambda line: not _heading(line), lines))
    for line in (section[0] for section in sections[2:3]):
        if re.fullmatch(r"(?!x\b)[a-z]{1,2}(?:\s+-?\d*\.\d+){3}", line.text, re.I):
            with at_line(line.number):
                raise InputError("a blank line splits the atoms. Remove it.")
    rows, rest = [*map(_atom_row, atoms)], [lines[len(atoms) :], *sections[2:]]
    if keyword := re.search(_CONSTRAINTS, route):
        record.constraint = f"the keyword {keyword[0]!r}"
    if re.search(r"modred|addred", route):
        _read_modifications([*itertools.chain(*rest)], rows, record)
    yield from geometries(rows, _variables(route, rest, rows, record), record)


def _variables(
    route: str, sections: list[Section], rows: list[AtomRow], record: Record
) -> dict[str, list[float]]:
    """The values of each name in the rows. A second block of names holds the constants."""
    wanted = {word.lower().lstrip("+-") for row in rows for word in row.words if word[-1:] != "."}
    variables: dict[str, list[float]] = {}
    for section in sections:
        constant = bool(variables)
        for line in section:
            constant = _heading(line) == "constants" if _heading(line) else constant
            name, first, *rest = [*_words(line), "", ""]
            start, rest = parse_number(first), [word for word in rest if word not in ("", "s")]
            if name not in wanted - variables.keys() or name[:1].isdigit() or start is None:
                continue
            variables[name] = [start]
            if len(rest) == 2 and re.search(r"\bscan\b", route):
                with at_line(line.number):
                    steps = integer_of(rest[0], "number of steps")
                    variables[name] = scanned(start, parse_number(rest[1]) or 0, steps + 1)
            elif constant or rest[:1] == ["f"]:
                record.constraint = f"the constant {name!r}"
    return variables


def _read_modifications(lines: list[Line], rows: list[AtomRow], record: Record) -> None:
    """ModRedundant's lines: `X 2 F` holds an atom, and `B 1 2 F` a bond."""
    for text in (" ".join(_words(line)) for line in lines):
        if (atom := re.fullmatch(r"(?:x )?(\d{1,3}) f", text)) and 0 < int(atom[1]) <= len(rows):
            rows[int(atom[1]) - 1] = rows[int(atom[1]) - 1]._replace(frozen=[True])
        elif re.fullmatch(r"(?:[xbadlo] )?[\d*][\d*. +-]* f", text):
            record.constraint = f"the frozen coordinate {text!r}"


def _words(line: Line) -> list[str]:
    return line.text.lower().replace(",", " ").replace("=", " ").split()


def _heading(line: Line) -> str:
    return word if (word := line.text.lower().rstrip(":")) in ("variables", "constants") else ""


def _atom_row(line: Line) -> AtomRow:
    with at_line(line.number):
        if re.match(r"tv\b", line.text, re.I):
            raise periodic_error("remove the Tv lines")
        if re.search(r"znuc", line.text, re.I):
            raise InputError("changed nuclear charges are not supported. Remove Znuc.")
    isotope = re.search(r"\biso\s*=\s*([\d.]+)", line.text, re.I)
    without_parameters = re.sub(r"\([^)]*=[^)]*\)", " ", line.text)
    label, *words = without_parameters.replace(",", " ").split() or [line.text]
    flag = words.pop(0) if len(words) == 4 and re.fullmatch(r"0|-\d+", words[0]) else "0"
    # Flags below -1 join atoms into a rigid block, which counts as a constraint of another kind.
    frozen, dummy = [flag != "0", flag == "-1"], bool(re.fullmatch(r"x\d*|-1?", label, re.I))
    return AtomRow(line.number, label, words, isotope and parse_number(isotope[1]), frozen, dummy)
