"""Molecules from the objects of other programs."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.conversions import from_atoms, from_pyscf, is_pyscfs
from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.errors import InputError
from globe_ferminet.formats.keys import meaning_of, state_key, state_sums
from globe_ferminet.formats.reader import default_names, read_file
from globe_ferminet.formats.record import Record, periodic_error
from globe_ferminet.formats.settling import Options, doubt_units, settle

_log = logging.getLogger(__name__)
_MULTIPLICITY_CURE = (
    'If info["spin"] is a multiplicity here, as in OMol25 and MACE, rename it to '
    'info["multiplicity"].'
)


def as_entries(molecules: Any) -> list[Any]:
    """A list for a config, also of a lone path or molecule. It reads no file."""
    lone = _is_one(molecules) or not isinstance(molecules, Iterable)
    return [molecules] if lone else list(molecules)


def as_molecules(entries: Any) -> list[Molecule]:
    """Takes Molecules, paths, ASE's Atoms, PySCF molecules and lists of FermiNet's Atoms."""
    flat = list(_flattened(entries))
    names = iter(default_names([entry for entry in flat if isinstance(entry, str | os.PathLike)]))
    molecules = []
    for entry in flat:
        if isinstance(entry, str | os.PathLike):
            molecules += read_file(Path(entry), next(names), Options())
        elif isinstance(entry, Molecule):
            molecules.append(entry)
        elif is_pyscfs(entry):
            molecules.append(from_pyscf(entry))
        elif hasattr(entry, "get_atomic_numbers"):
            molecules.append(from_ase(entry))
        else:
            molecules.append(from_atoms(entry))
    return molecules


def _is_one(entry: Any) -> bool:
    if isinstance(entry, str | os.PathLike | Molecule):
        return True
    return is_pyscfs(entry) or hasattr(entry, "get_atomic_numbers")


def _flattened(entries: Any) -> Iterator[Any]:
    if _is_one(entries):
        yield entries
    elif not isinstance(entries, Sequence):
        raise InputError(
            f"A {type(entries).__name__} is not a molecule. Give Molecules, paths of geometry "
            "files, ASE's Atoms, PySCF molecules or lists of FermiNet's Atoms."
        )
    elif entries and all(hasattr(entry, "atomic_number") for entry in entries):
        yield entries
    else:
        for entry in entries:
            yield from _flattened(entry)


def from_ase(atoms: Any, options: Options | None = None) -> Molecule:
    """Charge and spin come from `info`, or else from the atoms' charges and magnetic moments."""
    if np.any(atoms.pbc):
        raise periodic_error("set atoms.pbc = False")
    record = Record(name=atoms.info.get("name"))
    for symbol, position in zip(atoms.get_chemical_symbols(), atoms.positions, strict=True):
        record.add_atom(symbol, position.tolist())
    record.masses = list(atoms.arrays.get("masses", record.masses))
    for constraint in atoms.constraints:
        if (kind := type(constraint).__name__) == "FixAtoms":
            record.frozen |= set(constraint.get_indices() % len(atoms))
        else:
            record.constraint = f"ASE's {kind}"
    record.state("units", "angstrom", "ASE")
    for key, value in atoms.info.items():
        if (meaning := meaning_of(str(key))) and value is not None:
            state_key(record, meaning, str(value), f"info: {key}={value}")
    # `ase.io.read` moves the charges and moments of a file into a calculator's results.
    arrays = dict(getattr(atoms.calc, "results", {})) | atoms.arrays
    if (moment := atoms.info.get("magmom", arrays.get("magmom"))) is not None:
        arrays["magmom"] = np.reshape(moment, (-1, 1) if "magmom" in atoms.arrays else (1, -1))
    state_sums(record, arrays)
    molecule = settle(record, options or Options(), {}, _MULTIPLICITY_CURE)
    doubt_units([record], [molecule])
    for doubt in record.doubts:
        _log.warning("%s: %s.", molecule.name, doubt)
    return relabelled(molecule, input_warnings=tuple(record.doubts))
