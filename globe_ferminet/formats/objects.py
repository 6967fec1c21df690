"""Molecules from the objects of other programs."""

import logging
import os
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.elements import ELEMENTS, atomic_number
from globe_ferminet.chemistry.molecule import Molecule, relabelled, with_pseudopotentials
from globe_ferminet.chemistry.pseudopotentials import TYPE, core_electrons
from globe_ferminet.errors import InputError
from globe_ferminet.formats import atomic_sums
from globe_ferminet.formats.keys import meaning_of, state_key
from globe_ferminet.formats.reader import default_names, read_file
from globe_ferminet.formats.record import Record, periodic_error
from globe_ferminet.formats.settling import Options, settle
from globe_ferminet.formats.unit_doubts import doubt_units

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
        elif hasattr(entry, "atom_coords"):
            molecules.append(from_pyscf(entry))
        elif hasattr(entry, "get_atomic_numbers"):
            molecules.append(from_ase(entry))
        else:
            molecules.append(from_atoms(entry))
    return molecules


def _is_one(entry: Any) -> bool:
    if isinstance(entry, str | os.PathLike | Molecule):
        return True
    return hasattr(entry, "atom_coords") or hasattr(entry, "get_atomic_numbers")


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


def from_ase(atoms: Any) -> Molecule:
    """Charge and spin come from `info`, or else from the atoms' charges and magnetic moments."""
    if np.any(atoms.pbc):
        raise periodic_error("set atoms.pbc = False")
    numbers = [atomic_number(symbol) for symbol in atoms.get_chemical_symbols()]
    record = Record(numbers=numbers, coords=atoms.positions.tolist(), name=atoms.info.get("name"))
    record.state("units", "angstrom", "ASE")
    for key, value in atoms.info.items():
        if (meaning := meaning_of(str(key))) and value is not None:
            state_key(record, meaning, str(value), f"info: {key}={value}")
    # `ase.io.read` moves the charges and moments of a file into a calculator's results.
    arrays = dict(getattr(atoms.calc, "results", {})) | atoms.arrays
    if (moment := atoms.info.get("magmom", arrays.get("magmom"))) is not None:
        arrays["magmom"] = np.reshape(moment, (-1, 1) if "magmom" in atoms.arrays else (1, -1))
    atomic_sums.state_sums(record, arrays)
    molecule = settle(record, Options(), {}, _MULTIPLICITY_CURE)
    doubt_units([record], [molecule])
    for doubt in record.doubts:
        _log.warning("%s: %s.", molecule.name, doubt)
    return relabelled(molecule, input_warnings=tuple(record.doubts))


def from_pyscf(mol: Any) -> Molecule:
    if hasattr(mol, "lattice_vectors"):
        raise InputError("Periodic systems are not supported. Give a PySCF Mole instead of a Cell.")
    built = _built_copy(mol)
    numbers = [atomic_number(built.atom_pure_symbol(atom)) for atom in range(built.natm)]
    # Building again restores the charges, so the original has to be asked.
    charges = mol.atom_charges() if mol.natm == built.natm else built.atom_charges()
    pseudo = _pseudo_elements(built)
    valence = [z - core_electrons(z) * (ELEMENTS[z].symbol in pseudo) for z in numbers]
    if any(built.atom_charges() != charges) or any(built.atom_charges() != valence):
        raise InputError(
            "The PySCF molecule's nuclear charges differ from those of its elements. Modified "
            "nuclei are not supported: build it again from the elements alone."
        )
    molecule = Molecule(numbers, built.atom_coords(), sum(valence) - built.nelectron, built.spin)
    return with_pseudopotentials(molecule, pseudo)


def _pseudo_elements(mol: Any) -> list[str]:
    """By the numbers that PySCF holds, since `ecp` has many spellings."""
    from pyscf.gto.basis import load_ecp

    potentials: dict[str, list[Any]] = {}
    for atom in range(mol.natm):
        symbol = mol.atom_pure_symbol(atom)
        own = mol._ecp.get(mol.atom_symbol(atom), mol._ecp.get(symbol))
        potentials.setdefault(symbol, []).append(own)
    pseudo = [symbol for symbol, found in potentials.items() if any(found)]
    if mol._pseudo or any(p != load_ecp(TYPE, s) for s in pseudo for p in potentials[s]):
        raise InputError(
            "The only pseudopotential is ccECP, on all atoms of an element or none. Set the PySCF "
            "molecule's `ecp` to 'ccecp', or to a dict such as {'O': 'ccecp'}."
        )
    return pseudo


def _built_copy(mol: Any) -> Any:
    try:
        return mol.copy().build(dump_input=False, parse_arg=False)
    except Exception as error:  # PySCF has no one class for bad input
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(
            f"PySCF cannot build this molecule: {cause}. Correct its atom, basis, charge or spin "
            "(N_up - N_down)."
        ) from None


def from_atoms(
    atoms: Sequence[Any], electrons: Sequence[int] = (), scaled_charges: bool = False
) -> Molecule:
    """`scaled_charges` lets them differ from the elements', for a Hamiltonian that is not ours."""
    if not scaled_charges and any(atom.charge != atom.atomic_number for atom in atoms):
        raise InputError(
            "Modified nuclear charges are not supported in joint training. Use the element's own "
            "charge, or FermiNet's own trainer."
        )
    numbers, coords = [atom.atomic_number for atom in atoms], [atom.coords for atom in atoms]
    if not electrons:
        return Molecule(numbers, coords)
    return Molecule(numbers, coords, sum(numbers) - sum(electrons), electrons[0] - electrons[1])
