"""Rough geometries of molecules from H to F, drawn from SMILES with typical lengths and angles.

RDKit's own embedding changes between its versions, and makes O-O and F-F bonds a tenth too short.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from rdkit import Chem
from scipy.spatial.transform import Rotation

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM
from globe_ferminet.chemistry.molecule import Molecule, distance_matrix, moved

# In ångström, by the order of the bond.
_LENGTHS = {
    "HH": (0.74,), "BH": (1.19,), "CH": (1.09,), "HN": (1.02,), "HO": (0.97,), "FH": (0.92,),
    "BB": (1.70,), "BC": (1.55, 1.39), "BN": (1.40, 1.24), "BO": (1.35, 1.20), "BF": (1.31,),
    "CC": (1.51, 1.33, 1.21), "CN": (1.42, 1.26, 1.16), "CO": (1.38, 1.20, 1.13), "CF": (1.34,),
    "NN": (1.41, 1.22, 1.10), "NO": (1.38, 1.19), "FN": (1.39,),
    "OO": (1.41, 1.24), "FO": (1.43,), "FF": (1.41,),
}  # fmt: skip
_DATIVE = 1.15  # times as long is a heavy atom's bond to a boron with four neighbours
_BRIDGE = 1.25 / BOHR_IN_ANGSTROM  # from a migrating hydrogen to both of its atoms
_TETRAHEDRAL, _OFF_THE_RING = 109.47, np.radians(58)
_X, _Y, _Z = np.eye(3)


class Strain(NamedTuple):
    stretch: float = 1.0  # of one bond
    opening: float = 0.0  # of one atom's angles: 1 is flat or linear, and below 0 they close
    twist: float = 0.0  # of the double bonds, in degrees


RELAXED = Strain()


def sketch(
    smiles: str, rng: np.random.Generator, low_spin: bool = False, strain: Strain = RELAXED
) -> Molecule:
    """A chain with random torsions, or a ring of three. Unpaired spins are parallel by default."""
    graph = Chem.MolFromSmiles(smiles, sanitize=False)  # which would remove hydrogens
    Chem.SanitizeMol(graph)
    graph = Chem.AddHs(graph)
    atoms = list(graph.GetAtoms())
    symbols, charge = [atom.GetSymbol() for atom in atoms], Chem.GetFormalCharge(graph)
    if len(atoms) == 1:  # in its ground state, and not with an electron for each missing bond
        return Molecule(symbols, np.zeros((1, 3)), charge)
    unpaired = sum(atom.GetNumRadicalElectrons() for atom in atoms)
    spin = unpaired % 2 if low_spin else unpaired
    lengths = np.array([*map(_length, graph.GetBonds())])
    lengths[rng.integers(len(lengths))] *= strain.stretch

    def length(first: int, second: int) -> float:
        return lengths[graph.GetBondBetweenAtoms(first, second).GetIdx()]

    if graph.GetRingInfo().NumRings():
        coords = _ring(graph, length)
    else:
        angles = np.array([_angle(atom, triplet=spin > 1) for atom in atoms])
        if flexible := [atom for atom in atoms if atom.GetDegree() in (2, 3)]:
            bent = flexible[rng.integers(len(flexible))]
            widest = 360 / bent.GetDegree()
            angles[bent.GetIdx()] += strain.opening * (widest - angles[bent.GetIdx()])
        coords = _chain(graph, length, np.radians(angles), strain.twist, rng)
    return Molecule(symbols, coords, charge, spin, units="angstrom")


def sharing_hydrogen(
    first: Molecule, second: Molecule, stretches: tuple[float, float], charge: int
) -> Molecule:
    """A···H···B in a line, from AH and BH. `stretches` scale the bonds to their last hydrogens."""
    symbols, coords = ["H"], [np.zeros(3)]
    for molecule, stretch, side in zip((first, second), stretches, (_X, -_X), strict=True):
        others = np.array(molecule.coords[:-1]) - molecule.coords[-1]
        bond = min(others, key=lambda vector: vector @ vector)
        turn = Rotation.align_vectors(side, bond)[0]
        symbols += molecule.symbols[:-1]
        coords += [*turn.apply(others + (stretch - 1) * bond)]
    return Molecule(symbols, np.array(coords), charge)


def with_bridging_hydrogen(molecule: Molecule) -> Molecule:
    """Its last hydrogen is halfway through a shift between the two heavy atoms."""
    coords = np.array(molecule.coords)
    first, second = coords[molecule.numbers > 1]
    middle, half = (first + second) / 2, np.linalg.norm(second - first) / 2
    start = _unit(np.cross(second - first, [0.3, 0.5, 0.8]))
    turns = Rotation.from_rotvec(np.outer(np.arange(12) * np.pi / 6, _unit(second - first)))
    places = middle + turns.apply(start) * np.sqrt(_BRIDGE**2 - half**2)
    room = distance_matrix(np.vstack([places, coords[:-1]]))[:12, 12:]
    coords[-1] = places[(1 / room).sum(axis=1).round(6).argmin()]
    return moved(molecule, coords)


def _length(bond: Chem.Bond) -> float:
    ends = bond.GetBeginAtom(), bond.GetEndAtom()
    pair = "".join(sorted(atom.GetSymbol() for atom in ends))
    dative = "H" not in pair and any(a.GetSymbol() == "B" and a.GetDegree() == 4 for a in ends)
    return _LENGTHS[pair][round(bond.GetBondTypeAsDouble()) - 1] * (_DATIVE if dative else 1)


def _lone_electrons(atom: Chem.Atom) -> int:
    outer = Chem.GetPeriodicTable().GetNOuterElecs(atom.GetAtomicNum())
    return outer - atom.GetFormalCharge() - atom.GetTotalValence()


def _angle(atom: Chem.Atom, triplet: bool) -> float:
    """Between its bonds, in degrees, by the repulsion of its electron pairs."""
    lone = _lone_electrons(atom)
    if atom.GetDegree() == 2:
        return {0: 180, 1: 130, 2: 134 if triplet else 110}.get(lone, 105)
    return _TETRAHEDRAL if atom.GetDegree() == 4 else 107 if lone > 1 else 120


def _chain(
    graph: Chem.Mol,
    length: Callable[[int, int], float],
    angles: np.ndarray,
    twist: float,
    rng: np.random.Generator,
) -> np.ndarray:
    coords = np.zeros((graph.GetNumAtoms(), 3))

    def grow(atom: int, parent: int, direction: np.ndarray, plane: np.ndarray) -> None:
        """Places the atom and all beyond it. Torsions are counted from the vector `plane`."""
        coords[atom] = coords[parent] + length(parent, atom) * direction
        double = graph.GetBondBetweenAtoms(parent, atom).GetBondTypeAsDouble() == 2
        torsion = np.radians(180 * rng.integers(2) + twist if double else rng.uniform(0, 360))
        cos, sin = np.cos(angles[atom]), np.sin(angles[atom])
        spacing = np.arccos(max(cos / (1 + cos + 1e-9), -1))  # equal angles between all its bonds
        beyond = [one.GetIdx() for one in graph.GetAtomWithIdx(atom).GetNeighbors()]
        for count, child in enumerate(one for one in beyond if one != parent):
            side = Rotation.from_rotvec((torsion + count * spacing) * direction).apply(plane)
            grow(child, atom, sin * side - cos * direction, cos * side + sin * direction)

    end = min(graph.GetAtoms(), key=Chem.Atom.GetDegree)
    for neighbour in end.GetNeighbors():
        grow(neighbour.GetIdx(), end.GetIdx(), _X, _Y)
    return coords


def _ring(graph: Chem.Mol, length: Callable[[int, int], float]) -> np.ndarray:
    """The first three atoms form the ring, and all others are their hydrogens."""
    coords = np.zeros((graph.GetNumAtoms(), 3))
    base, left, right = length(0, 1), length(0, 2), length(1, 2)
    foot = (base**2 + left**2 - right**2) / (2 * base)
    coords[1:3] = base * _X, foot * _X + np.sqrt(left**2 - foot**2) * _Y
    for index in range(3):
        atom, outward = graph.GetAtomWithIdx(index), _unit(coords[index] - coords[:3].mean(axis=0))
        hydrogens = [one.GetIdx() for one in atom.GetNeighbors() if not one.IsInRing()]
        tilt = _OFF_THE_RING if len(hydrogens) + _lone_electrons(atom) > 1 else 0
        for hydrogen, side in zip(hydrogens, (_Z, -_Z), strict=False):
            direction = np.cos(tilt) * outward + np.sin(tilt) * side
            coords[hydrogen] = coords[index] + length(index, hydrogen) * direction
    return coords


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / np.linalg.norm(vector)
