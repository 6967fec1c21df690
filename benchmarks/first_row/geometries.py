"""The model at frozen weights, on geometries of its hydrides that it has not trained on."""

import argparse
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from benchmarks.first_row.references import reference
from globe_ferminet.chemistry import first_row
from globe_ferminet.storage.records import read_json
from globe_ferminet.vmc.statistics import format_energy


def measure(folder: Path, model: str, name: str, steps: int) -> None:
    molecules, out = first_row.unseen_geometries(name), folder / "geometries" / name
    if not (out / "results.json").exists():
        values = {"batch_size": 256, "debug.seed": 1, "observables.differences": True}
        gf.evaluate(model, molecules, steps=steps, out=out, overrides=values)
    rows = {row["name"]: row for row in read_json(out / "results.json")["molecules"]}
    exact = {molecule.name: reference(folder, molecule) for molecule in molecules}
    above = np.mean([row["energy"] - exact[geometry] for geometry, row in rows.items()])
    error = np.linalg.norm([row["error"] for row in rows.values()]) / len(rows)
    print(f"{name}: {format_energy(1e3 * above, 1e3 * error)} mHa above, on average")
    for geometry, row in rows.items():
        if geometry != (lowest := row["relative_to"]):
            ours = format_energy(1e3 * row["relative_energy"], 1e3 * row["relative_energy_error"])
            theirs = 1e3 * (exact[geometry] - exact[lowest])
            print(f"    {geometry} above {lowest}: {ours} mHa, against {theirs:.2f}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="pretrained:first-row")
    parser.add_argument("--steps", type=int, default=800)
    parser.add_argument("--only", nargs="+", choices=first_row.TESTED, default=first_row.TESTED)
    args = parser.parse_args()
    gf.tune_process()
    for name in args.only:
        measure(args.folder, args.model, name, args.steps)
