"""Seconds until ccECP water is within 10 mHa and N2 within 20, beside FermiNet and Psiformer.

Every run starts cold from new weights, and is judged at frozen weights, off the clock. `trials`
gives each rival three short runs on water. In `ours`, the default recipe gets each budget in turn
until one suffices. In `rivals`, the best trial of each gets fifteen times as long. Runs that are
already in the folder are not repeated.
"""

import argparse
import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.systems import EXAMPLES
from benchmarks.turns import command, flags
from globe_ferminet.storage.folder import COMPARISON, RESULTS
from globe_ferminet.storage.records import read_json
from globe_ferminet.text import format_energy


class Goal(NamedTuple):
    reference: float  # exact atoms less W4-11's atomisation energy, as docs/results.md credits them
    tolerance: float


GOALS = {"water": Goal(-17.2557, 10e-3), "n2": Goal(-19.8961, 20e-3)}
MINUTES = (0.7, 1, 1.4, 2, 3, 4.5)
LEAD, TRIAL_SECONDS = 15, 240
RIVALS = ("ferminet", "psiformer")
# Seconds of a rival's budget for each of its pretraining steps. FermiNet's own config with a
# pseudopotential has 10,000, and its default of 1000 leaves it hartrees too high.
_SECONDS_PER_PRETRAINING_STEP = 0.08
_SHARED = {
    "system.use_pp": True,
    "debug.seed": 1,
    "mcmc.blocks": 1,
    "mcmc.steps": 10,
    "mcmc.local_scaling": 0,
    "mcmc.burn_in": 50,
    "evaluate.steps": 40,
}


def _width(width: int) -> dict[str, Any]:
    layers = ((width, width // 4),) * 3
    return {"network.ferminet.hidden_dims": layers, "network.moon.width": width}


VARIANTS = {
    "width 64": _width(64),
    "width 32": _width(32),
    "width 32, long steps": _width(32) | {"optim.kfac.norm_constraint": 1e-2},
}


def above_reference(label: str, name: str, run: Path, judged: Path) -> tuple[float, float]:
    trained, [row] = read_json(run / RESULTS), read_json(judged / RESULTS)["molecules"]
    above = row["energy"] - GOALS[name].reference
    print(
        f"{label}, {name}: {trained['training_seconds']:.0f} s, {trained['training_steps']} steps, "
        f"{format_energy(1e3 * above, 1e3 * row['error'])} mHa above",
        flush=True,
    )
    return above, row["error"]


def ours(folder: Path, name: str) -> float:
    """The seconds, to its last training step, of the first run that passes by one error."""
    tolerance, seed = GOALS[name].tolerance, "--config.debug.seed"
    for minutes in MINUTES:
        run = folder / f"{name}_{minutes:g}"
        if not (run / RESULTS).exists():
            budget = "--init=", "--minutes", minutes
            command("train", EXAMPLES / f"{name}.xyz", seed, 1, *budget, "--out", run)
        if not ((judged := run / "judged") / RESULTS).exists():
            command("evaluate", run, seed, 2, "--steps", 300, "--out", judged, cold=False)
        if sum(above_reference("Ours", name, run, judged)) < tolerance:
            return read_json(run / RESULTS)["training_seconds"]
    sys.exit("No budget sufficed.")


def rival(
    out: Path, name: str, network: str, variant: str, seconds: float, core: int | None = None
) -> float:
    """The energy above the reference that a rival reaches in that time."""
    if not (out / COMPARISON).exists():
        pretraining = {"pretrain.iterations": round(seconds / _SECONDS_PER_PRETRAINING_STEP)}
        keys = ["--config=joint.py:standard", *flags(_SHARED | VARIANTS[variant] | pretraining)]
        budget = "--networks", network, "--seconds", seconds
        command("compare", EXAMPLES / f"{name}.xyz", *keys, *budget, "--out", out, core=core)
    [run] = (out / path for path in read_json(out / COMPARISON)["runs"])
    return above_reference(f"{network}, {variant}", name, run, run)[0]


def best_variant(folder: Path, network: str, core: int) -> str:
    def trial(variant: str) -> float:
        out = folder / f"trial, {network}, {variant}"
        return rival(out, "water", network, variant, TRIAL_SECONDS, core)

    return min(VARIANTS, key=trial)


if __name__ == "__main__":
    parts = ["trials", "ours", "rivals"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=parts, default="rivals", help="rivals needs both others")
    parser.add_argument("--molecules", nargs="+", choices=list(GOALS), default=list(GOALS))
    args = parser.parse_args()
    if args.only != "ours":
        with ThreadPoolExecutor() as pool:  # each rival on a core of its own
            cores = sorted(os.sched_getaffinity(0))
            best = [*pool.map(best_variant, [args.folder] * 2, RIVALS, cores)]
    if args.only != "trials":
        times = {name: ours(args.folder, name) for name in args.molecules}
    if args.only == "rivals":
        for name, seconds in times.items():
            for network, variant in zip(RIVALS, best, strict=True):
                rival(args.folder / f"{name}_{network}", name, network, variant, LEAD * seconds)
