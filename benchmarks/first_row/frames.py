"""What a freely turning frame costs: a short form of the recipe on distorted methanes."""

import argparse
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from globe_ferminet.chemistry import first_row, geometries
from globe_ferminet.storage.records import read_json
from globe_ferminet.vmc.statistics import format_energy

SHORT = {
    "batch_size": 256,
    "molecules_per_step": 8,
    "network.globe.width": 48,
    "network.globe.message_width": 24,
    "optim.lr.delay": 1000.0,
    "pretrain.batch_size": 64,
    "pretrain.iterations": 2000,
    "optim.iterations": 800,
    "evaluate.steps": 2,
}


def new_geometries(folder: Path, frame: str) -> np.ndarray:
    """The energy and error of eight methanes that are neither trained on nor kept for the test."""
    run, out = folder / frame, folder / frame / "new"
    if not (out / "results.json").exists():
        methanes = [one for one in first_row.training_set() if one.formula == "CH4"]
        values = SHORT | {"network.anchored_frame": frame == "anchored"}
        gf.train(methanes, out=run, config="first_row.py", overrides=values)
        new = [geometries.methane(0.08, seed) for seed in range(8)]
        gf.evaluate(run, new, steps=1000, out=out, overrides={"mcmc.burn_in": 40})
    rows = read_json(out / "results.json")["molecules"]
    return np.array([(row["energy"], row["error"], row["variance"]) for row in rows]).T


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--frames", nargs="+", default=["principal", "anchored"])
    args = parser.parse_args()
    gf.tune_process()
    for frame in args.frames:
        energies, errors, variances = new_geometries(args.folder, frame)
        mean = format_energy(energies.mean(), np.linalg.norm(errors) / len(errors))
        print(f"{frame}: mean energy {mean}, median variance {np.median(variances):.2f}")
