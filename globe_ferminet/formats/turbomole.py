"""Reads Turbomole's `coord`, with the charge and spin that xtb writes into it.

ASE's reader ignores those, `$coord angs` and `$periodic`.
"""

import re
from collections.abc import Iterator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.keys import state_key
from globe_ferminet.formats.record import Record, Source, at_line, periodic_error, unsupported_error
from globe_ferminet.formats.text import numbered, position_of


def read_turbomole(source: Source) -> Iterator[Record]:
    record, group = source.new_record(1), ""
    for line in numbered(source.lines):
        words = line.text.partition("#")[0].lower().split()
        with at_line(line.number):
            if words and words[0].startswith("$"):
                group = words[0]
                if group == "$end":
                    break
                _read_group(group, " ".join(words[1:]), record)
            elif words and group == "$coord":
                record.add_atom("".join(words[3:4]), position_of(words[:3]))
                record.freeze([words[4:5] == ["f"] or x in "".join(words[4:5]) for x in "xyz"])
            elif group == "$atoms" and re.search(r"mass\s*=", line.text):
                record.constraint = "the masses of $atoms"
            elif group == "$intdef" and words[1:2] == ["f"]:
                record.constraint = "a fixed internal coordinate"
            elif group == "$atoms" and re.search(r"charge\s*=", line.text):
                raise InputError("ghost atoms and changed nuclei are not supported. Remove them.")
    if (source.path.parent / "control").is_file():
        record.hints["charge"] = (
            "the occupations in `control` are not read. For an ion or an open shell, pass "
            "--charge and --spin"
        )
    yield record


def _read_group(group: str, options: str, record: Record) -> None:
    if group in ("$lattice", "$cell") or (group == "$periodic" and options != "0"):
        raise periodic_error(f"remove {group}")
    if group in ("$point_charges", "$electrostatic", "$cosmo", "$gbsa", "$embedding"):
        raise unsupported_error(f"surroundings ({group})")
    if group == "$scan":
        raise unsupported_error("a relaxed scan")
    if group in ("$fix", "$constrain"):
        record.constraint = group
    elif group == "$coord":
        if "frac" in options:
            raise periodic_error("give Cartesian coordinates")
        if "file" in options or record.numbers:
            raise InputError("expected one $coord with its atoms. Give the `coord` file itself.")
        record.state("units", "angstrom" if "ang" in options else "bohr", "$coord")
    elif group == "$eht":
        for key, value in re.findall(r"(charge|unpaired) ?= ?(\S+)", options):
            state_key(record, key, value, f"$eht {key}={value}")
    elif group in ("$chrg", "$spin"):
        state_key(record, "charge" if group == "$chrg" else "unpaired", options, group)
