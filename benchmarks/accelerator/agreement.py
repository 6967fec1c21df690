"""Local energies and one update in float32 on the device, against float64 on the CPU."""

import dataclasses
import functools
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import jax
import numpy as np

import globe_ferminet as gf
from benchmarks.accelerator.rows import Row, run_module
from benchmarks.systems import molecules_named
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.laplacian.hints import ACCELERATOR_PATHS
from globe_ferminet.networks.system import shape_of
from globe_ferminet.parallel.buckets import make_plan
from globe_ferminet.parallel.devices import Devices
from globe_ferminet.parallel.lanes import Lanes
from globe_ferminet.runs.prepare import prepare
from globe_ferminet.runs.runtime import start_runtime
from globe_ferminet.sampling import walker_programs
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.settings.keys import with_values
from globe_ferminet.storage.folder import read_run
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.training.step import Stepper

[_WATER] = molecules_named("water")
# Each gets the default recipe from that start, with these keys. At a guided network's new weights,
# the scores are so large that float32 raises SPRING's damping.
CASES = {
    "LiH": (diatomic("Li", "H", 3.015, "LiH"), "", {}),
    "water-ccECP": (_WATER, "", {"network.network_type": "globe_moon"}),
    "water-guided": (_WATER, "pretrained:first-row", {}),
}
WALKERS = 64
# The determinants of untrained weights are nearly singular, and no update of theirs is accurate.
PRETRAINING = {
    "batch_size": WALKERS,
    "pretrain.iterations": 200,
    "optim.iterations": 0,
    "evaluate.steps": 2,
    "debug.seed": 1,
    # SPRING raises a damping that rounding would exceed, and so by precision. This one stays.
    "optim.spring.damping": 0.1,
}
# Rounding to TF32 is 8,000 times coarser than to float32.
MEDIAN_ENERGY, UPDATE = 1e-5, 5e-3


def check(folder: Path, small: bool) -> list[Row]:
    def compare(case: str) -> list[Row]:
        run, found = Path(tempfile.mkdtemp(prefix=f"{case}-", dir=folder)), []
        reference = {"JAX_PLATFORMS": "cpu", ACCELERATOR_PATHS: ""}
        for precision, environment in [("float32", {}), ("float64", reference)]:
            log = folder / f"agreement-{case}-{precision}.log"
            run_module(log, __name__, case, run, precision, **environment)
            found.append(dict(np.load(run / f"{precision}.npz")))
        return _rows(case, *found)

    with ThreadPoolExecutor(len(CASES)) as pool:
        return [row for rows in pool.map(compare, CASES) for row in rows]


def _rows(case: str, found: dict[str, np.ndarray], exact: dict[str, np.ndarray]) -> list[Row]:
    errors = np.abs(found["energies"] - exact["energies"]) / np.abs(exact["energies"])
    median, largest = float(np.median(errors)), float(errors.max())
    miss = float(
        np.linalg.norm(found["change"] - exact["change"]) / np.linalg.norm(exact["change"])
    )
    return [
        Row(
            f"{case}, local energies",
            f"median relative error {median:.1e}, largest {largest:.1e}",
            {"median": median, "largest": largest},
            f"median below {MEDIAN_ENERGY:g}",
            median < MEDIAN_ENERGY,
        ),
        Row(
            f"{case}, update",
            f"relative error {miss:.1e}",
            {"error": miss},
            f"below {UPDATE:g}",
            miss < UPDATE,
        ),
    ]


def one_update(run: Path, precision: str) -> dict[str, np.ndarray]:
    """From the run's weights and walkers, with the same keys for the quadrature every time."""
    manifest, checkpoint = read_run(run)
    settings = with_values(manifest.settings, {"precision": precision})
    start_runtime(settings)
    draft = prepare(dataclasses.replace(manifest, settings=settings), checkpoint)
    trial = draft.solve(MeanFieldFolder(run).entries)
    plan, hardware = (
        make_plan([shape_of(trial.structures[0])], WALKERS, 1, 1),
        Devices(precision, jax.devices()[:1]),
    )
    programs = walker_programs.WalkerPrograms(trial, plan, Builtin(), settings.walkers, hardware)
    stepper = Stepper(trial.network, programs, settings.optim)
    chains = programs.restored_chains(checkpoint.section("chains"))
    chains.resize(WALKERS)
    params, rng = hardware.put(trial.params), np.random.default_rng(0)
    state = programs.hardware.put(stepper.init(params))
    ensemble, backward = (
        Ensemble(programs, params, chains),
        functools.partial(stepper.backward, params),
    )
    visits = ensemble.visit(rng, move=False, further=backward)
    energies = np.concatenate(ensemble.joined_energies(visits)).ravel()
    # SPRING's state is the step's direction, which is not rounded by adding it to the weights.
    _, direction, _ = stepper.update(ensemble, state, visits, 0.01)
    change = np.concatenate([np.ravel(direction[name]) for name in sorted(direction)])
    return {"energies": energies, "change": change}


if __name__ == "__main__":
    gf.tune_process()
    # Each device and each lane draws a quadrature of its own, so there must be one of either.
    walker_programs.choose_lanes = lambda walkers, devices: Lanes(1, walkers)
    case, run, precision = sys.argv[1], Path(sys.argv[2]), sys.argv[3]
    if precision == "float32":
        molecule, start, values = CASES[case]
        gf.train(molecule, out=run, init=start, overrides=PRETRAINING | values)
    np.savez(run / f"{precision}.npz", **one_update(run, precision))
