"""Our time to 1 mHa of noise beside PySCF's CCSD(T), over growing alkanes with ccECP.

One model trains on the first three. A short evaluation of each alkane then gives the time that an
error of 1 mHa takes. Longer chains are extrapolated. Runs that are already in the folder are not
repeated.
"""

import argparse
import math
import time
from pathlib import Path

import globe_ferminet as gf
from benchmarks.coupled_cluster import correlation_energy, hartree_fock
from benchmarks.systems import alkane, recipe
from benchmarks.turns import side_by_side
from globe_ferminet.storage.files import text_table
from globe_ferminet.storage.folder import RESULTS
from globe_ferminet.storage.records import read_json, write_json

NOISE, TRAINING_MINUTES, STEPS = 1e-3, 8, 48
TRAINED, MEASURED, SHOWN = (1, 2, 3), (1, 2, 3, 4), (1, 2, 3, 4, 6, 10)  # carbons
COUPLED_CLUSTER = {3: (1, 2, 3), 4: (1, 2)}  # the carbons that each zeta is timed on


def electrons(carbons: int) -> int:
    return 6 * carbons + 2


def trained_model(folder: Path) -> Path:
    if not ((run := folder / "model") / RESULTS).exists():
        molecules, seed = [*map(alkane, TRAINED)], {"debug.seed": 1}
        gf.train(molecules, out=run, minutes=TRAINING_MINUTES, overrides=seed)
    return run


def seconds_to_noise(run: Path, carbons: int) -> float:
    out = run.with_name(f"carbons_{carbons}")
    overrides = {"debug.seed": 2, "batch_size": 256}
    gf.evaluate(run, [alkane(carbons)], steps=STEPS, out=out, overrides=overrides)
    [row] = read_json(out / RESULTS)["molecules"]
    largest = alkane(max(TRAINED)).formula  # which has set the model's width
    [timed] = side_by_side(("frozen_step", alkane(carbons).formula, recipe(largest)), rounds=5)
    step = timed["seconds"]
    print(f"{row['name']}: variance {row['variance']:.2f}, {step:.2f} s for a step", flush=True)
    return step * row["steps"] * (row["error"] / NOISE) ** 2


def coupled_cluster_seconds(folder: Path, zeta: int, carbons: int) -> float:
    if not (path := folder / f"zeta_{zeta}_carbons_{carbons}.json").exists():
        began = time.monotonic()
        correlation_energy(hartree_fock(alkane(carbons), zeta, diffuse=False))
        write_json(path, {"seconds": time.monotonic() - began})
    return read_json(path)["seconds"]


def with_extrapolation(seconds: dict[int, float]) -> list[str]:
    """A row's cells, and the power of the electrons: from ethane on, or from methane to it."""
    last = max(seconds)
    first = min(2, last - 1)
    power = math.log(seconds[last] / seconds[first], electrons(last) / electrons(first))
    cells = [
        f"{seconds[k]:.0f}"
        if k in seconds
        else f"({seconds[last] * (electrons(k) / electrons(last)) ** power:.0f})"
        for k in SHOWN
    ]
    return [*cells, f"{power:.1f}"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    gf.tune_process()
    run = trained_model(folder)
    times = {"Ours": {k: seconds_to_noise(run, k) for k in MEASURED}} | {
        f"CCSD(T), zeta {zeta}": {k: coupled_cluster_seconds(folder, zeta, k) for k in sizes}
        for zeta, sizes in COUPLED_CLUSTER.items()
    }
    header = ["Seconds, or (extrapolated)", *(alkane(k).formula for k in SHOWN), "power"]
    print(text_table([header, *([name, *with_extrapolation(t)] for name, t in times.items())]))
