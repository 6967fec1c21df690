"""What the distances between atoms say of missing hydrogens, of the charge and of the unit."""

import math

import numpy as np

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS
from globe_ferminet.chemistry.molecule import Molecule, distance_matrix

_BOND_SOFTNESS = 0.35  # angstrom; a bond shorter by this has e times the order, after Pauling
_BOND_REACH = 0.45  # angstrom beyond the covalent radii
_TOLERANCE = 0.6  # an aromatic carbon without its hydrogen lacks about 0.9


def _lengths(molecule: Molecule) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of atoms, its distance and the length of a single bond, in angstrom."""
    radii = np.array([ELEMENTS[number].radius for number in molecule.numbers])
    distances = BOHR_IN_ANGSTROM * distance_matrix(np.array(molecule.coords))
    np.fill_diagonal(distances, math.inf)
    return distances, np.add.outer(radii, radii)


def stretches(molecule: Molecule) -> np.ndarray:
    """Each atom's shortest bond, as a multiple of its usual length."""
    return np.divide(*_lengths(molecule)).min(axis=1)


def lacking_bonds(molecule: Molecule) -> np.ndarray:
    """How many bonds each C, N and O has fewer than in a neutral molecule. CO is complete."""
    gaps = np.subtract(*_lengths(molecule))
    bonds = np.where(gaps < _BOND_REACH, np.exp(-gaps / _BOND_SOFTNESS), 0).sum(axis=1)
    valencies = np.array([ELEMENTS[number].valency for number in molecule.numbers])
    checked = np.isin(molecule.symbols, ["C", "N", "O"]) & (molecule.formula != "CO")
    return np.floor(valencies - bonds + 1 - _TOLERANCE).clip(0) * checked


def suits_only_an_ion(molecule: Molecule) -> bool:
    """Whether bonds between the neighbours pair all electrons at a charge of ±2, and not at 0."""
    doubly_charged = (_has_lewis_structure(molecule, charge) for charge in (2, -2))
    return not _has_lewis_structure(molecule, 0) and any(doubly_charged)


def _has_lewis_structure(molecule: Molecule, charge: int) -> bool:
    from rdkit import Chem, rdBase
    from rdkit.Chem import rdDetermineBonds

    atoms = zip(molecule.symbols, BOHR_IN_ANGSTROM * np.array(molecule.coords), strict=True)
    rows = [f"{symbol} {x:f} {y:f} {z:f}" for symbol, (x, y, z) in atoms]
    with rdBase.BlockLogs():
        bare = Chem.MolFromXYZBlock("\n".join([str(len(rows)), "", *rows]))
        try:
            rdDetermineBonds.DetermineBonds(bare, charge=charge, maxIterations=1000)
        except (ValueError, RuntimeError, IndexError):
            return False
    return True
