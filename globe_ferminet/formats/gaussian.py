"""Reads Gaussian inputs, Cartesian or as a Z-matrix.

ASE's reader ignores `units=bohr`, and fails on freeze flags. IOData's drops charge and spin.
"""

import itertools
import re
from collections.abc import Iterator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.atom_lines import element_of, integer_of, position_of
from globe_ferminet.formats.record import Record, Source, at_line, periodic_error
from globe_ferminet.formats.text import Line, numbered
from globe_ferminet.formats.zmatrix import read_zmatrix

_UNSUPPORTED = r"\b(?:oniom|massage|charge|field)\b|\bunits?\W+(?:\w+\W+)?rad"


def read_gaussian(source: Source) -> Iterator[Record]:
    jobs = itertools.groupby(
        numbered(source.lines), lambda line: line.text.strip().lower() == "--link1--"
    )
    for index, job in enumerate(list(lines) for is_link, lines in jobs if not is_link):
        if not (sections := _sections(job)):
            continue
        record = source.new_record(sections[0][0].number)
        route = " ".join(line.text for line in sections[0]).lower()
        with at_line(record.line):
            if not re.search(r"\bgeom\w*\s*[=(][\s(]*(?:\w+,\s*)*(?:all)?(?:check|chk)", route):
                _read_job(route, sections[1:], record)
                yield record
            elif index == 0:
                raise InputError(
                    "the geometry is in a checkpoint file. Write it out with Gaussian's `newzmat`."
                )


def _sections(job: list[Line]) -> list[list[Line]]:
    """From the route on, as blank lines part them."""
    lines = [
        Line(line.number, line.text.partition("!")[0].strip())
        for line in job
        if not line.text.lstrip().startswith("!")
    ]
    from_route = itertools.dropwhile(lambda line: not line.text.startswith("#"), lines)
    parts = itertools.groupby(from_route, lambda line: bool(line.text))
    return [list(section) for has_text, section in parts if has_text]


def _read_job(route: str, sections: list[list[Line]], record: Record) -> None:
    if keyword := re.search(_UNSUPPORTED, route):
        raise InputError(
            f"the keyword {keyword[0]!r} is not supported. Give a free molecule, with angles in "
            "degrees."
        )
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
    record.line = state.number
    with at_line(state.number):
        charge, multiplicity, *_ = [*_words(state), "", ""]  # those of fragments follow
        record.state_pair(
            integer_of(charge, "charge"), integer_of(multiplicity, "multiplicity"), "input"
        )
    atoms = list(itertools.takewhile(lambda line: not _starts_variables(line), lines))
    rows = [(line.number, _atom_words(line)) for line in atoms]
    if rows and len(rows[0][1]) == 1:
        definitions = itertools.chain(lines[len(atoms) :], *sections[2:4])
        variables = {w[0].lower(): w[1] for w in map(_words, definitions) if len(w) > 1}
        # A last 0 only says that the third value is a dihedral angle.
        read_zmatrix([(n, w[:7] if w[7:] == ["0"] else w) for n, w in rows], variables, record)
        return
    for number, (label, *words) in rows:
        with at_line(number):
            frozen = len(words) == 4 and words[0] in ("0", "-1")
            record.add_atom(element_of(label), position_of(words[frozen:]))
    for line in (section[0] for section in sections[2:3]):
        if re.fullmatch(r"[a-z]{1,2}(?:\s+-?\d*\.\d+){3}", line.text, re.I):
            with at_line(line.number):
                raise InputError("a blank line splits the atoms. Remove it.")


def _words(line: Line) -> list[str]:
    return line.text.replace(",", " ").replace("=", " ").split()


def _starts_variables(line: Line) -> bool:
    return bool(re.fullmatch(r"(?:variables|constants):?", line.text, re.I))


def _atom_words(line: Line) -> list[str]:
    with at_line(line.number):
        if re.match(r"tv\b", line.text, re.I):
            raise periodic_error("remove the Tv lines")
        if re.search(r"znuc", line.text, re.I):
            raise InputError("changed nuclear charges are not supported. Remove Znuc.")
    without_parameters = re.sub(r"\([^)]*=[^)]*\)", " ", line.text)
    return without_parameters.replace(",", " ").split() or [line.text]
