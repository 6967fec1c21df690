"""A model at frozen weights against W4-11, on the validation set, the test set or the hydrides.

The atoms are measured too for the test set, whose atomisation energies need them.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

import globe_ferminet as gf
from benchmarks.first_row import w4
from globe_ferminet.chemistry import first_row
from globe_ferminet.chemistry.geometries import atom
from globe_ferminet.reports.relative import KCAL_PER_MOL
from globe_ferminet.text import format_energy

HYDRIDES = "h2o", "nh3", "ch4", "hf"
WALKERS = 64  # of each molecule


def chosen(molecules: list[gf.Molecule], name: str) -> list[gf.Molecule]:
    if name == "hydrides":
        return [molecule for molecule in molecules if molecule.name in HYDRIDES]
    members = w4.draw(molecules)[name]
    kept_out = first_row.TEST_FORMULAS if name == "test" else first_row.VALIDATION_FORMULAS
    if {molecule.formula for molecule in members} != set(kept_out):
        raise SystemExit("This copy of W4-11 gives another draw than the training has kept out.")
    return members


def measure(model: str, molecules: list[gf.Molecule], out: Path, steps: int) -> list[Any]:
    count = len(molecules)
    values = {"batch_size": WALKERS * count, "molecules_per_step": count, "debug.seed": 1}
    values["mcmc.burn_in"] = 30
    return gf.evaluate(model, molecules, steps=steps, out=out, overrides=values)["molecules"]


def mean(values: np.ndarray, errors: np.ndarray) -> str:
    return format_energy(values.mean(), float(np.linalg.norm(errors)) / len(errors))


def show_energies(rows: list[Any], binding: dict[gf.Molecule, float]) -> None:
    exact = [sum(w4.EXACT_ATOMS[s] for s in m.symbols) - energy for m, energy in binding.items()]
    above = 1e3 * (np.array([row["energy"] for row in rows]) - exact)
    errors = 1e3 * np.array([row["error"] for row in rows])
    for row, excess, error in zip(rows, above, errors, strict=True):
        figures = f"{format_energy(excess, error)} mHa above, variance {row['variance']:.3f}"
        print(f"{row['name']}: {figures}, {row['status']}")
    heavy = np.array([*map(w4.heavy_atoms, binding)])
    print(f"For each heavy atom: mean {mean(above / heavy, errors / heavy)} mHa,", end=" ")
    print(f"largest {max(above / heavy):.1f}")


def show_atomisation(rows: list[Any], atoms: list[Any], binding: dict[gf.Molecule, float]) -> None:
    energies, errors = np.array([[one["energy"], one["error"]] for one in atoms]).T
    misses = []
    for row, (molecule, exact) in zip(rows, binding.items(), strict=True):
        counts = np.array([molecule.symbols.count(one["name"]) for one in atoms])
        misses.append((counts @ energies - row["energy"] - exact) * KCAL_PER_MOL)
        error = np.linalg.norm([row["error"], *(counts * errors)]) * KCAL_PER_MOL
        print(f"{row['name']}: atomisation off by {format_energy(misses[-1], error)} kcal/mol")
    print(f"Mean absolute error: {np.abs(misses).mean():.1f} kcal/mol")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gmtkn55", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", choices=["validation", "test", "hydrides"], default="validation")
    parser.add_argument("--model", default="pretrained:first-row")
    parser.add_argument("--steps", type=int, default=100)
    args = parser.parse_args()
    gf.tune_process()
    known = w4.atomisation_energies(args.gmtkn55)
    binding = {molecule: known[molecule] for molecule in chosen(list(known), args.set)}
    rows = measure(args.model, list(binding), args.folder / args.set, args.steps)
    show_energies(rows, binding)
    if args.set == "test":
        atoms = measure(
            args.model, [*map(atom, w4.EXACT_ATOMS)], args.folder / "atoms", 4 * args.steps
        )
        show_atomisation(rows, atoms, binding)
