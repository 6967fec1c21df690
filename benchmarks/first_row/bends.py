"""Flat ammonia and linear water above their minima, at frozen weights and by CCSD(T)."""

import argparse
import math
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from benchmarks.coupled_cluster import basis_set_limit
from benchmarks.first_row.frozen import measure
from globe_ferminet.text import format_energy


def hydride(symbol: str, hydrogens: int, length: float, angle: float, name: str) -> gf.Molecule:
    """With equal bonds in ångström, and equal angles in degrees."""
    radius = min(math.sin(math.radians(angle) / 2) / math.sin(math.pi / hydrogens), 1)
    turns = 2 * np.pi * np.arange(hydrogens) / hydrogens
    bonds = [[radius * np.cos(t), radius * np.sin(t), math.sqrt(1 - radius**2)] for t in turns]
    coords = length * np.array([[0, 0, 0], *bonds])
    return gf.Molecule([symbol, *"H" * hydrogens], coords, name=name, units="angstrom")


PAIRS = [
    (hydride("N", 3, 1.012, 106.7, "ammonia"), hydride("N", 3, 0.995, 120, "flat ammonia")),
    (hydride("O", 2, 0.958, 104.5, "water"), hydride("O", 2, 0.934, 180, "linear water")),
]

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="pretrained:first-row")
    parser.add_argument("--steps", type=int, default=4000)
    args = parser.parse_args()
    gf.tune_process()
    for pair in PAIRS:
        low, high = measure(args.model, list(pair), args.folder / pair[0].name, args.steps)
        rise, error = high["energy"] - low["energy"], math.hypot(high["error"], low["error"])
        expected = basis_set_limit(pair[1]) - basis_set_limit(pair[0])
        figures = f"{format_energy(1e3 * rise, 1e3 * error)} mHa; CCSD(T) {1e3 * expected:.1f}"
        print(f"{pair[1].name}: {figures}")
