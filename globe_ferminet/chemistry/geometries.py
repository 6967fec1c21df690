"""Molecules built from their parameters, in bohr."""

import itertools
import math

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule


def atom(symbol: str, charge: int = 0) -> Molecule:
    return Molecule([symbol], [[0, 0, 0]], charge)


def diatomic(
    first: str, second: str, length: float, name: str, charge: int = 0, spin: int | None = None
) -> Molecule:
    return Molecule([first, second], [[0, 0, 0], [length, 0, 0]], charge, spin, name=name)


def hydrogen_chain(atoms: int, gap: float, second_gap: float | None = None) -> Molecule:
    """Along x. With `second_gap`, the two gaps alternate."""
    gaps = np.resize([gap, second_gap or gap], atoms - 1)
    name = f"H{atoms}_{gap:g}" + (f"_{second_gap:g}" if second_gap else "")
    return Molecule(["H"] * atoms, np.outer([0, *gaps.cumsum()], [1, 0, 0]), name=name)


def hydrogen_rectangle(degrees: float, radius: float = 3.2843) -> Molecule:
    x, y = (radius * f(math.radians(degrees) / 2) for f in (math.cos, math.sin))
    return Molecule(["H"] * 4, _mirrored(x, y), name=f"H4_{degrees:g}")


def ethene(bond: float, twist_degrees: float) -> Molecule:
    half, twist = bond / 2, math.radians(twist_degrees)
    x, y = half + 1.072439, 1.736428
    twisted = [[x, side * y * math.cos(twist), side * y * math.sin(twist)] for side in (1, -1)]
    coords = [[-half, 0, 0], [half, 0, 0], [-x, y, 0], [-x, -y, 0], *twisted]
    return Molecule(["C"] * 2 + ["H"] * 4, coords, name=f"ethene_{bond:.3f}_{twist_degrees:g}")


def cyclobutadiene(
    sides: tuple[float, float], to_hydrogen: tuple[float, float], name: str
) -> Molecule:
    carbon = np.array(sides) / 2
    return Molecule(
        ["C"] * 4 + ["H"] * 4, _mirrored(*carbon) + _mirrored(*(carbon + to_hydrogen)), name=name
    )


def benzene() -> Molecule:
    angles = np.radians(30 + 60 * np.arange(6))
    ring = np.column_stack([np.cos(angles), np.sin(angles), 0 * angles])
    return Molecule(
        ["C"] * 6 + ["H"] * 6, np.vstack([2.63664 * ring, 4.69096 * ring]), name="benzene"
    )


def methane(noise: float = 0.0, seed: int = 0) -> Molecule:
    """The regular tetrahedron, with normal noise on the hydrogens' coordinates."""
    corners = np.array([c for c in itertools.product((1, -1), repeat=3) if math.prod(c) > 0])
    hydrogens = 2.054137 / math.sqrt(3) * corners + np.random.default_rng(seed).normal(
        0, noise, (4, 3)
    )
    return Molecule(["C"] + ["H"] * 4, [[0, 0, 0], *hydrogens], name=f"methane_{seed}")


def distant_pair(molecule: Molecule, separation: float = 100.0) -> Molecule:
    """Two copies along x. A molecule that lies along x keeps its orientation in the joint frame."""
    coords = np.array(molecule.coords)
    both = np.vstack([coords, coords + [separation, 0, 0]])
    return Molecule(
        molecule.symbols * 2,
        both,
        2 * molecule.charge,
        2 * molecule.spin,
        name=f"two_{molecule.name}",
    )


def _mirrored(x: float, y: float) -> list[list[float]]:
    return [[a, b, 0.0] for a in (x, -x) for b in (y, -y)]
