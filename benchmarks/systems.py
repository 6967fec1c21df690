"""The molecules that the benchmarks name, and the keys that the default recipe gives them."""

import math
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet import Molecule, read
from globe_ferminet.chemistry import geometries, paper_sets
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.settings.preset_choice import recipe_hamiltonian, sizes_for
from globe_ferminet.settings.presets import PRESETS

EXAMPLES = Path(__file__).parents[1] / "examples"
_DIATOMICS = {"LiH": ("Li", "H", 3.015), "N2": ("N", "N", 2.068)}
_CARBON_CARBON, _CARBON_HYDROGEN = 2.89, 2.06  # bohr


def alkane(carbons: int) -> Molecule:
    """A planar zigzag with tetrahedral angles."""
    along, across = math.sqrt(2 / 3), math.sqrt(1 / 3)
    sides = (-1) ** np.arange(carbons)
    chain = _CARBON_CARBON * np.column_stack([along * np.arange(carbons), across * sides / 2])
    chain = np.pad(chain, [(0, 0), (0, 1)])
    bonds = [(k, [0, across * sides[k], along * up]) for k in range(carbons) for up in (1, -1)]
    bonds += [(0, [-along, -across, 0]), (carbons - 1, [along, -across * sides[-1], 0])]
    hydrogens = [chain[k] + _CARBON_HYDROGEN * np.array(bond) for k, bond in bonds]
    return Molecule(["C"] * carbons + ["H"] * len(hydrogens), [*chain, *hydrogens])


ALKANES = {"CH4": 1, "C2H6": 2, "C3H8": 3, "C4H10": 4, "C5H12": 5, "C6H14": 6}
_SETS: dict[str, Callable[[], list[Molecule]]] = {
    "dissimilar": paper_sets.dissimilar_systems,
    "benzene": lambda: [geometries.benzene()],
    "water": lambda: read(EXAMPLES / "water.xyz"),
}


def molecules_named(system: str) -> list[Molecule]:
    """dissimilar, benzene, water, an alkane; or LiH, N2 and Hn, joined by +, with *G for G."""
    if system in _SETS:
        return _SETS[system]()
    if system in ALKANES:
        return [alkane(ALKANES[system])]
    parts = [(*part.split("*"), 1) for part in system.split("+")]
    return [_stretched(name, 0.02 * k) for name, count, *_ in parts for k in range(int(count))]


def _stretched(name: str, bohr: float) -> Molecule:
    if name not in _DIATOMICS:
        return geometries.hydrogen_chain(int(name[1:]), 1.8 + bohr)
    first, second, length = _DIATOMICS[name]
    return geometries.diatomic(first, second, length + bohr, f"{name} {length + bohr:.3f}")


def recipe(system: str, preset: str = "guided") -> dict[str, Any]:
    """A preset's keys, with the Hamiltonian and the sizes that these molecules get."""
    molecules = molecules_named(system)
    hamiltonian = recipe_hamiltonian(molecules)
    settings = with_values(Settings(molecules_per_step=1), PRESETS[preset] | hamiltonian)
    sizes = sizes_for(under_hamiltonian(settings.system, molecules), settings)
    return PRESETS[preset] | sizes | hamiltonian
