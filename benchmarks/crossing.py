"""Our time to 1 mHa of noise beside PySCF's CCSD(T), over growing alkanes with ccECP.

One model trains on the first three. A short evaluation of each alkane then gives the time that an
error of 1 mHa takes. Longer chains are extrapolated. Runs that are already in the folder are not
repeated.
"""

import argparse
import math
import time
from collections.abc import Container
from pathlib import Path

import globe_ferminet as gf
from benchmarks.coupled_cluster import correlation_energy, hartree_fock
from benchmarks.systems import alkane, recipe
from benchmarks.turns import side_by_side
from globe_ferminet.storage.folder import RESULTS
from globe_ferminet.storage.records import read_json, write_json
from globe_ferminet.text import text_table

NOISE, TRAINING_MINUTES, STEPS = 1e-3, 8, 48
TRAINED, MEASURED, SHOWN = (1, 2, 3), (1, 2, 3, 4), (1, 2, 3, 4, 6, 10)  # carbons
TRIPLE_ZETA = (1, 2, 3)  # quadruple zeta is timed on methane alone


def electrons(carbons: int) -> int:
    return 6 * carbons + 2


def trained_model(folder: Path) -> Path:
    if not ((run := folder / "model") / RESULTS).exists():
        molecules, seed = [*map(alkane, TRAINED)], {"debug.seed": 1}
        gf.train(molecules, out=run, init="", minutes=TRAINING_MINUTES, overrides=seed)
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


def extrapolated(seconds: dict[int, float]) -> dict[int, float]:
    """For all that are shown, by the power of the electrons from ethane to the last measured."""
    last = max(seconds)
    power = math.log(seconds[last] / seconds[2], electrons(last) / electrons(2))
    return {k: seconds[last] * (electrons(k) / electrons(last)) ** power for k in SHOWN} | seconds


def cells(seconds: dict[int, float], measured: Container[int]) -> list[str]:
    return [f"{seconds[k]:.0f}" if k in measured else f"({seconds[k]:.0f})" for k in SHOWN]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    folder = parser.parse_args().folder
    gf.tune_process()
    run = trained_model(folder)
    ours = extrapolated({k: seconds_to_noise(run, k) for k in MEASURED})
    triple = extrapolated({k: coupled_cluster_seconds(folder, 3, k) for k in TRIPLE_ZETA})
    factor = coupled_cluster_seconds(folder, 4, 1) / triple[1]
    rows = [
        ["Seconds, or (extrapolated)", *(alkane(k).formula for k in SHOWN)],
        ["Ours", *cells(ours, MEASURED)],
        ["CCSD(T), triple zeta", *cells(triple, TRIPLE_ZETA)],
        ["CCSD(T), quadruple zeta", *cells({k: factor * t for k, t in triple.items()}, [1])],
    ]
    print(text_table(rows))
