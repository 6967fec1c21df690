"""Molecules from the objects of other programs."""

import os
from collections.abc import Sequence
from typing import Any

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.formats.xyz import read_xyz


def as_molecules(entries: Any) -> list[Molecule]:
    """Takes Molecules, XYZ paths, PySCF molecules and lists of FermiNet's Atoms, or one of them."""
    if isinstance(entries, str | os.PathLike):
        return read_xyz(entries)
    if isinstance(entries, Molecule):
        return [entries]
    if hasattr(entries, "atom_coords"):
        return [from_pyscf(entries)]
    if isinstance(entries, Sequence):
        if entries and all(hasattr(entry, "atomic_number") for entry in entries):
            return [from_atoms(entries)]
        return [molecule for entry in entries for molecule in as_molecules(entry)]
    raise InputError(
        f"A {type(entries).__name__} is not a molecule. Give Molecules, XYZ paths, PySCF molecules "
        "or lists of FermiNet's Atoms."
    )


def from_pyscf(mol: Any) -> Molecule:
    if hasattr(mol, "lattice_vectors"):
        raise InputError("Periodic systems are not supported. Give a PySCF Mole instead of a Cell.")
    mol = mol.copy().build()
    if mol.has_ecp():
        raise InputError(
            "Pseudopotentials are not supported. Remove `ecp` from the PySCF molecule."
        )
    symbols = [mol.atom_pure_symbol(atom) for atom in range(mol.natm)]
    return Molecule(symbols, mol.atom_coords(), mol.charge, mol.spin)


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
