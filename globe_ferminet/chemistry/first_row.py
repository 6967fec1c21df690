"""The molecules that `pretrained:first-row` trains on, and those that are set aside to test it.

Distortions start from the structures of the G2 set (Curtiss and others 1997), as ASE ships them.
"""

import zlib
from typing import NamedTuple

import numpy as np
from ase.collections import g2

from globe_ferminet.chemistry.molecule import Molecule, distance_matrix, moved, relabelled

_TRAINING, _TEST = range(2)  # seeds
_NOISE, _TEST_NOISE = (0.02, 0.14), 0.06  # bohr, on each coordinate
_STRETCHED_EVERY, _STRETCH = 4, (1.1, 1.6)


class Species(NamedTuple):
    geometries: int  # which sets its share of the training
    spin: int = 0
    charge: int = 0
    like: str = ""  # its name in G2, or that of a relative with the same shape
    centre: str = ""  # replaces the relative's first atom
    scale: float = 1.0  # of the relative's lengths


SPECIES = {
    "H": Species(1, 1),
    "C": Species(3, 2),
    "N": Species(3, 3),
    "O": Species(3, 2),
    "F": Species(3, 1),
    "C+": Species(2, 1, 1, "C"),
    "N+": Species(2, 2, 1, "N"),
    "O+": Species(2, 3, 1, "O"),
    "F+": Species(2, 2, 1, "F"),
    "O-": Species(2, 1, -1, "O"),
    "F-": Species(3, 0, -1, "F"),
    "H2": Species(8),
    "CH4": Species(56),
    "NH3": Species(48),
    "H2O": Species(44),
    "HF": Species(28),
    "CH": Species(6, 1),
    "CH2": Species(8, 2, like="CH2_s3B1d"),
    "CH3": Species(12, 1),
    "NH": Species(6, 2),
    "NH2": Species(8, 1),
    "OH": Species(8, 1),
    "CH3+": Species(8, 0, 1, "CH3"),
    "NH4+": Species(8, 0, 1, "CH4", "N", 0.94),
    "H3O+": Species(8, 0, 1, "NH3", "O", 0.96),
    "H2O+": Species(8, 1, 1, "H2O"),
    "NH2-": Species(6, 0, -1, "NH2"),
    "OH-": Species(6, 0, -1, "OH"),
    "N2": Species(12),
    "CO": Species(12),
    "F2": Species(8),
    "C2H2": Species(16),
    "C2H4": Species(12),
    "H2CO": Species(16),
    "H2O2": Species(12),
    "CH3OH": Species(16),
}
TESTED = ("H2O", "NH3", "CH4", "HF")


def equilibrium(name: str) -> Molecule:
    species = SPECIES[name]
    atoms = g2[species.like or name]
    first, *others = atoms.get_chemical_symbols()
    symbols, coords = [species.centre or first, *others], species.scale * atoms.positions
    return Molecule(symbols, coords, species.charge, species.spin, name=name, units="angstrom")


def training_set() -> list[Molecule]:
    """Every coordinate has noise, and in every fourth geometry one bond is stretched."""
    molecules = []
    for name, species in SPECIES.items():
        rng, start = _random(name, _TRAINING), equilibrium(name)
        for index in range(1, species.geometries + 1):
            one = (
                start
                if index % _STRETCHED_EVERY or len(start.symbols) == 1
                else _pulled(start, rng)
            )
            molecules.append(_shaken(one, rng.uniform(*_NOISE), rng, f"{name}_{index}"))
    return molecules


def unseen_geometries(name: str, count: int = 4) -> list[Molecule]:
    """The equilibrium itself, and then geometries near it."""
    rng, start = _random(name, _TEST), equilibrium(name)
    return [start, *(_shaken(start, _TEST_NOISE, rng, f"{name}_test{k}") for k in range(1, count))]


def unseen_molecules() -> list[Molecule]:
    """With lengths in ångström, near those of experiment."""
    turns = np.radians([0, 120, 240])
    methyl = np.column_stack([[-0.352] * 3, 1.029 * np.cos(turns), 1.029 * np.sin(turns)])
    shapes = {
        "HCN": (["H", "C", "N"], [[-1.065, 0, 0], [0, 0, 0], [1.153, 0, 0]]),
        "CH3F": (["C", "F", "H", "H", "H"], [[0, 0, 0], [1.383, 0, 0], *methyl.tolist()]),
        "HOF": (["H", "O", "F"], [[-0.128, 0.957, 0], [0, 0, 0], [1.435, 0, 0]]),
    }
    return [Molecule(*shape, name=name, units="angstrom") for name, shape in shapes.items()]


def _random(name: str, seed: int) -> np.random.Generator:
    """A species keeps its geometries when others are added."""
    return np.random.default_rng([seed, zlib.crc32(name.encode())])


def _shaken(molecule: Molecule, noise: float, rng: np.random.Generator, name: str) -> Molecule:
    coords = molecule.coords + rng.normal(0, noise, np.shape(molecule.coords))
    return relabelled(moved(molecule, coords), name=name)


def _pulled(molecule: Molecule, rng: np.random.Generator) -> Molecule:
    """A hydrogen leaves its atom, or a heavy atom leaves the other, with its hydrogens."""
    coords, heavy = np.array(molecule.coords), molecule.numbers > 1
    apart = distance_matrix(coords) + np.diag(np.full(len(coords), np.inf))
    to_heavy = np.where(heavy, apart, np.inf)
    partners = np.where(
        to_heavy.min(axis=1) < np.inf, to_heavy.argmin(axis=1), apart.argmin(axis=1)
    )
    atom = rng.choice(np.flatnonzero(~heavy | heavy[partners]))
    leaving = (np.arange(len(coords)) == atom) | (heavy[atom] & ~heavy & (partners == atom))
    coords[leaving] += (rng.uniform(*_STRETCH) - 1) * (coords[atom] - coords[partners[atom]])
    return moved(molecule, coords)
