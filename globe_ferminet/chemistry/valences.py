"""What the distances between atoms say of missing hydrogens, of the charge and of the unit."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from ase.data import vdw_radii

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS
from globe_ferminet.chemistry.molecule import Molecule, distance_matrix
from globe_ferminet.chemistry.pseudopotentials import core_electrons

_BOND_SOFTNESS = 0.35  # angstrom; a bond shorter by this has e times the order, after Pauling
_BOND_REACH = 0.45  # angstrom beyond the covalent radii
_TOLERANCE = 0.6  # an aromatic carbon without its hydrogen lacks about 0.9
_WEAK_BOND = 1.4  # times a single bond, as in H2+, F2- and Be2


def _lengths(molecule: Molecule) -> tuple[np.ndarray, np.ndarray]:
    """For each pair of atoms, its distance and the length of a single bond, in angstrom."""
    radii = np.array([ELEMENTS[number].radius for number in molecule.numbers])
    distances = BOHR_IN_ANGSTROM * distance_matrix(np.array(molecule.coords))
    np.fill_diagonal(distances, math.inf)
    return distances, np.add.outer(radii, radii)


def stretches(molecule: Molecule) -> np.ndarray:
    """Each atom's shortest bond, as a multiple of its usual length."""
    return np.divide(*_lengths(molecule)).min(axis=1)


def weak_stretches(molecule: Molecule) -> np.ndarray:
    """As `stretches`, but atoms that form no ordinary bond have their true, longer distance."""
    (distances, usual), numbers = _lengths(molecule), molecule.numbers
    noble = np.isin(molecule.symbols, ["He", "Ne", "Ar"])
    group = np.where(noble, 0, numbers - [*map(core_electrons, numbers)])
    half_bond = molecule.charge != 0 and molecule.spin % 2 == 1
    # Atoms with one bond to give lose it in a radical ion or a triplet, and Be and Mg have none.
    loose = np.isin(group, [0, 1, 2, 7] if half_bond or abs(molecule.spin) > 1 else [2])
    usual = np.where(np.equal.outer(group, group) & loose, _WEAK_BOND * usual, usual)
    # A noble gas only touches its neighbour, but in cations such as ArH+ and He2+.
    binds = (noble | (numbers == 1)) & (molecule.charge > 0)
    touching = np.logical_or.outer(noble, noble) & ~np.outer(binds, binds)
    contacts = np.add.outer(vdw_radii[numbers], vdw_radii[numbers])
    return np.min(distances / np.where(touching, contacts, usual), axis=1)


def lacking_bonds(molecule: Molecule) -> np.ndarray:
    """How many bonds each C, N and O has fewer than in a neutral molecule. CO is complete."""
    gaps = np.subtract(*_lengths(molecule))
    bonds = np.where(gaps < _BOND_REACH, np.exp(-gaps / _BOND_SOFTNESS), 0).sum(axis=1)
    valencies = np.array([ELEMENTS[number].valency for number in molecule.numbers])
    checked = np.isin(molecule.symbols, ["C", "N", "O"]) & (molecule.formula != "CO")
    return np.floor(valencies - bonds + 1 - _TOLERANCE).clip(0) * checked


def suits_only_an_ion(molecule: Molecule) -> bool:
    """Whether a charge of ±2 gives a Lewis structure with fewer formal charges than 0 does."""
    neutral = _charged_atoms(molecule, 0)
    return neutral > 0 and any(_charged_atoms(molecule, q) < neutral for q in (2, -2))


def _charged_atoms(molecule: Molecule, charge: int) -> float:
    """In the Lewis structure of the bonds between neighbours. Infinite if there is none."""
    from rdkit import Chem, rdBase
    from rdkit.Chem import rdDetermineBonds

    atoms = zip(molecule.symbols, BOHR_IN_ANGSTROM * np.array(molecule.coords), strict=True)
    rows = [f"{symbol} {x:f} {y:f} {z:f}" for symbol, (x, y, z) in atoms]
    with rdBase.BlockLogs():
        sketch = Chem.MolFromXYZBlock("\n".join([str(len(rows)), "", *rows]))
        try:
            rdDetermineBonds.DetermineBonds(sketch, charge=charge, maxIterations=1000)
        except (ValueError, RuntimeError, IndexError):
            return math.inf
    return sum(abs(atom.GetFormalCharge()) for atom in sketch.GetAtoms())


def sybyl_charge(types: Mapping[str, str], bonds: Sequence[Sequence[str]]) -> int:
    """What RDKit infers from each atom's type and each bond's two atoms and type, or else 0."""
    from rdkit import Chem, rdBase

    place = {atom: number for number, atom in enumerate(types, 1)}
    if not all(len(bond) == 3 and {*bond[:2]} <= place.keys() for bond in bonds):
        return 0
    lines = ["@<TRIPOS>MOLECULE", "", f"{len(types)} {len(bonds)}", "SMALL", "NO_CHARGES", ""]
    lines += ["@<TRIPOS>ATOM", *(f"{n} A {n} 0 0 {types[atom]}" for atom, n in place.items())]
    lines += ["@<TRIPOS>BOND", *(f"1 {place[a]} {place[b]} {kind}" for a, b, kind in bonds)]
    with rdBase.BlockLogs():
        try:
            sketch = Chem.MolFromMol2Block("\n".join([*lines, ""]), removeHs=False)
        except (ValueError, RuntimeError):
            return 0
    return Chem.GetFormalCharge(sketch) if sketch else 0
