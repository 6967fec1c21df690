"""Reads molecules from plain, multi-frame and extended XYZ files."""

import itertools
import logging
import os
from pathlib import Path
from typing import TypeVar

import numpy as np

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS
from globe_ferminet.chemistry.molecule import (
    MAX_MOLECULES,
    Molecule,
    distance_matrix,
    molecule_set,
)
from globe_ferminet.errors import InputError
from globe_ferminet.formats.xyz_frames import located, read_frames

_log = logging.getLogger(__name__)
_MAX_WARNINGS = 5
T = TypeVar("T")


def read_xyz(
    path: str | os.PathLike[str],
    *,
    units: str | None = None,
    charge: int | None = None,
    spin: int | None = None,
) -> list[Molecule]:
    """One molecule per frame, named after the file unless the comment has `name=`.

    `units`, `charge` and `spin` override the comment line. Where neither gives them, lengths are
    angstrom, the charge is 0, and the spin is `Molecule`'s default.
    """
    path = Path(path)
    frames = list(itertools.islice(read_frames(path), MAX_MOLECULES + 1))
    if len(frames) > MAX_MOLECULES:
        raise InputError(f"{path}: over the limit of {MAX_MOLECULES} molecules. Split the file.")
    stem = os.fsencode(path.stem).decode(errors="replace")
    molecules, warnings = [], []
    for frame in frames:
        comment = frame.comment
        doubts = list(comment.doubts)
        frame_units = _override("units", units, comment.units, doubts) or "angstrom"
        with located(path, frame.line):
            molecule = Molecule(
                frame.numbers,
                frame.coords,
                _override("charge", charge, comment.charge, doubts) or 0,
                _override("spin", spin, comment.spin, doubts),
                name=comment.name or stem,
                units=frame_units,
            )
        molecules.append(molecule)
        doubts += _doubts_about_units(molecule, frame_units)
        warnings += [f"{path}, line {frame.line}: {doubt}." for doubt in doubts]
    for warning in warnings[:_MAX_WARNINGS]:
        _log.warning("%s", warning)
    if len(warnings) > _MAX_WARNINGS:
        _log.warning("%s: %d more warnings.", path, len(warnings) - _MAX_WARNINGS)
    return molecule_set(molecules)


def _override(what: str, option: T | None, in_file: T | None, doubts: list[str]) -> T | None:
    if option is None:
        return in_file
    if in_file is not None and in_file != option:
        doubts.append(f"{what} {option} replaces the file's {in_file}")
    return option


def _doubts_about_units(molecule: Molecule, units: str) -> list[str]:
    if len(molecule.symbols) == 1:
        return []
    radii = np.array([ELEMENTS[number].radius for number in molecule.numbers]) / BOHR_IN_ANGSTROM
    stretch = distance_matrix(np.array(molecule.coords)) / np.add.outer(radii, radii)
    shortest = stretch[np.triu_indices(len(radii), 1)].min()
    other, suspect = ("bohr", 1.35 < shortest < 2.3) if units == "angstrom" else ("angstrom", False)
    if not suspect and shortest >= 0.63:
        return []
    cure = f"pass --units {other}" if suspect or units == "bohr" else "convert them to angstrom"
    return [
        f"read as {units}, the shortest bond is {shortest:.2f} times its usual length. If the "
        f"numbers are in another unit, {cure}"
    ]
