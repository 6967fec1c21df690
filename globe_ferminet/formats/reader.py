"""Reads molecules from geometry files of any supported format."""

import itertools
import logging
import os
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from globe_ferminet.chemistry.molecule import (
    MAX_MOLECULES,
    Molecule,
    molecule_set,
    relabelled,
    too_many_error,
)
from globe_ferminet.errors import InputError
from globe_ferminet.formats.recognition import reader_for
from globe_ferminet.formats.record import Source, Stated, at_line, in_file
from globe_ferminet.formats.settling import Options, doubt_units, settle
from globe_ferminet.formats.text import MARKED, integer_of, read_lines

PathLike = str | os.PathLike[str]

_log = logging.getLogger(__name__)
_MAX_WARNINGS = 5
_MULTIPLICITY_CURE = (
    "If spin= is a multiplicity here, as in OMol25 and MACE, pass --spin-is-multiplicity (in "
    "Python, read the file with spin_is_multiplicity=True)."
)


def read(
    path: PathLike,
    *,
    units: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
    spin_is_multiplicity: bool = False,
) -> list[Molecule]:
    """The molecules of an XYZ, SDF, MOL, MOL2, PDB, Turbomole, Gaussian or ORCA file.

    Args:
        path: the format is recognised by the content.
        units: replaces the file's. Where neither is given, lengths are angstrom.
        charge: replaces the file's, and that of `.CHRG` beside it. By default 0.
        spin: N_up - N_down. Replaces the file's, and that of `.UHF`. By default as in `Molecule`.
        spin_is_multiplicity: the file's key `spin` means 2S + 1, as in OMol25 and MACE.
    """
    return read_files([path], Options(units, charge, spin, spin_is_multiplicity))


read_xyz = read


def read_files(paths: Sequence[PathLike], options: Options) -> list[Molecule]:
    return molecule_set(
        molecule
        for path, name in zip(paths, default_names(paths), strict=True)
        for molecule in read_file(Path(path), name, options)
    )


def default_names(paths: Sequence[PathLike]) -> list[str]:
    """The stems. Equal stems in different folders get the folders that tell them apart."""
    files = [Path(os.path.abspath(path)) for path in paths]
    folders = defaultdict(set)
    for file in files:
        folders[file.stem].add(file.parent)
    shared = {stem: os.path.commonpath(list(places)) for stem, places in folders.items()}
    names = [(file.parent.relative_to(shared[file.stem]) / file.stem).as_posix() for file in files]
    return [os.fsencode(name).decode(errors="replace") for name in names]


def read_file(path: Path, name: str, options: Options) -> list[Molecule]:
    source = Source(path, read_lines(path), options.spin_is_multiplicity)
    beside = _read_side_files(path)
    molecules = []
    with in_file(path):
        records = list(itertools.islice(reader_for(source)(source), MAX_MOLECULES + 1))
        if len(records) > MAX_MOLECULES:
            raise too_many_error()
        if not records:
            raise InputError("no atoms found. Check that the file is complete.")
        for record in records:
            record.name = record.name or (len(records) > 1 and record.title) or name
            with at_line(record.line):
                molecules.append(settle(record, options, beside, _MULTIPLICITY_CURE))
        doubt_units(records, molecules)
    warnings = [(record.line, doubt) for record in records for doubt in record.doubts]
    for line, doubt in warnings[:_MAX_WARNINGS]:
        _log.warning("%s, line %d: %s.", path, line, doubt)
    if len(warnings) > _MAX_WARNINGS:
        _log.warning("%s: %d more warnings.", path, len(warnings) - _MAX_WARNINGS)
    return molecule_set(
        relabelled(molecule, input_warnings=tuple(record.doubts))
        for molecule, record in zip(molecules, records, strict=True)
    )


def _read_side_files(geometry: Path) -> dict[str, Stated]:
    """xtb and GMTKN55 keep the charge in NAME.CHRG or .CHRG, and the spin in .UHF."""
    stated = {}
    for what, suffix in [("charge", ".CHRG"), ("spin", ".UHF")]:
        candidates = [geometry.parent / (stem + suffix) for stem in (geometry.stem, "")]
        if path := next(filter(os.path.isfile, candidates), None):
            first_line = next(filter(str.strip, read_lines(path, MARKED)), "")
            with in_file(path):
                stated[what] = Stated(integer_of(first_line, what), path.name)
    return stated
