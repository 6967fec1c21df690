"""Finds the geometries that a finished run of `first_row.py` describes badly.

Hartree-Fock takes out most of a distortion's energy, so all geometries of a species should lie
about equally far below it, and stretched ones further.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

from benchmarks.coupled_cluster import hartree_fock
from benchmarks.first_row.references import kept_energy
from globe_ferminet import Molecule
from globe_ferminet.chemistry import first_row
from globe_ferminet.storage.records import read_json
from globe_ferminet.vmc.statistics import format_energy

POOR = 30  # mHa above the species' median, and two errors


def mean_field_energy(folder: Path, molecule: Molecule) -> float:
    return kept_energy(folder / "hartree_fock", molecule, lambda m: hartree_fock(m, zeta=2).e_tot)


def describe(species: str, rows: list[dict], yardsticks: list[float]) -> str:
    energies, errors, variances = np.array(
        [[r["energy"], r["error"], r["variance"]] for r in rows]
    ).T
    above = 1e3 * (energies - yardsticks)
    mean = format_energy(above.mean(), 1e3 * np.linalg.norm(errors) / len(rows))
    poor = [
        f"\n    {row['name']}: {format_energy(excess, error)} mHa above the others"
        for row, excess, error in zip(rows, above - np.median(above), 1e3 * errors, strict=True)
        if excess > POOR + 2 * error
    ]
    summary = f"{species}: {mean} mHa from Hartree-Fock, median variance {np.median(variances):.3f}"
    return summary + "".join(poor)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("run", type=Path)
    args = parser.parse_args()
    molecules = {molecule.name: molecule for molecule in first_row.training_set()}
    results = read_json(args.run / "results.json")["molecules"]
    for species, group in itertools.groupby(results, lambda row: row["name"].split("_")[0]):
        rows = list(group)
        yardsticks = [mean_field_energy(args.folder, molecules[row["name"]]) for row in rows]
        print(describe(species, rows, yardsticks), flush=True)
