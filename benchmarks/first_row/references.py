"""CCSD(T) at the basis-set limit for everything that is set aside, kept in a folder."""

import argparse
import functools
from collections.abc import Callable
from pathlib import Path

from benchmarks.coupled_cluster import basis_set_limit, on_all_cores
from globe_ferminet import Molecule
from globe_ferminet.chemistry import first_row
from globe_ferminet.storage.records import read_json, write_json


def kept_energy(folder: Path, molecule: Molecule, solve: Callable[[Molecule], float]) -> float:
    if not (path := folder / f"{molecule.name}.json").exists():
        path.parent.mkdir(parents=True, exist_ok=True)
        write_json(path, molecule.to_json() | {"energy": solve(molecule)})
    return read_json(path)["energy"]


def reference(folder: Path, molecule: Molecule) -> float:
    return kept_energy(folder / "references", molecule, basis_set_limit)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    geometries = [one for name in first_row.TESTED for one in first_row.unseen_geometries(name)]
    molecules = [*first_row.unseen_molecules(), *geometries]
    energies = on_all_cores(functools.partial(reference, folder), molecules)
    for molecule, energy in zip(molecules, energies, strict=True):
        print(f"{molecule.name}, limit: {energy:.4f}")
