"""The model at frozen weights, on geometries of its hydrides that it has not trained on."""

import argparse
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from benchmarks.first_row.references import reference
from globe_ferminet.chemistry import first_row
from globe_ferminet.storage.files import read_json
from globe_ferminet.vmc.statistics import format_energy


def excesses(folder: Path, model: str, name: str, steps: int) -> np.ndarray:
    """For each geometry, the mHa above the reference, and their error."""
    molecules, out = first_row.unseen_geometries(name), folder / "geometries" / name
    if not (out / "results.json").exists():
        values = {"batch_size": 256, "debug.seed": 1}
        gf.evaluate(model, molecules, steps=steps, out=out, overrides=values)
    rows = read_json(out / "results.json")["molecules"]
    above = [row["energy"] - reference(folder, m) for row, m in zip(rows, molecules, strict=True)]
    return 1e3 * np.array([above, [row["error"] for row in rows]])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="pretrained:first-row")
    parser.add_argument("--steps", type=int, default=6000)
    parser.add_argument("--only", nargs="+", choices=first_row.TESTED, default=first_row.TESTED)
    args = parser.parse_args()
    gf.tune_process()
    for name in args.only:
        above, errors = excesses(args.folder, args.model, name, args.steps)
        mean = format_energy(above.mean(), np.linalg.norm(errors) / len(errors))
        relative = map(format_energy, above[1:] - above[0], np.hypot(errors[1:], errors[0]))
        print(f"{name}: {mean} mHa above; errors of the relative energies: {', '.join(relative)}")
