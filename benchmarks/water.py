"""Seconds until ccECP water is within 15 mHa of CCSD(T) at the basis-set limit.

Every run starts cold, and is judged at frozen weights, off the clock. Ours gets each budget in
turn until one suffices. FermiNet and Psiformer then get five times as long. Runs that are already
in the folder are not repeated.
"""

import argparse
import functools
import sys
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from benchmarks.coupled_cluster import basis_set_limit, on_all_cores
from benchmarks.turns import command
from globe_ferminet.storage.records import read_json, write_json
from globe_ferminet.vmc.statistics import format_energy

TARGET, LEAD = 15e-3, 5
STANDARD = ["--config=joint.py:standard", "--config.system.use_pp=True", "--config.debug.seed=1"]
# As wide as our Moon, with as many determinants and walkers, and FermiNet's own ten moves.
RIVALS = {
    "network.ferminet.hidden_dims": "((64,16),(64,16),(64,16))",
    # As in FermiNet's config with a pseudopotential. Its default leaves it hartrees too high.
    "pretrain.iterations": 10_000,
    "mcmc.blocks": 1,
    "mcmc.steps": 10,
    "mcmc.local_scaling": 0,
    "mcmc.burn_in": 50,
    "evaluate.steps": 150,
}
# Ångström and degrees.
SHAPES = {
    "one": [(0.9572, 104.52)],
    "ten": [(length, angle) for length in (0.90, 0.95, 1.00, 1.05, 1.10) for angle in (98, 112)],
}


def write_geometries(folder: Path, name: str) -> Path:
    path, frames = folder / f"{name}.xyz", []
    for length, angle in SHAPES[name]:
        x, z = (length * part(np.radians(angle / 2)) for part in (np.sin, np.cos))
        frames += ["3", f"name=H2O_{length}_{angle}", "O 0 0 0", f"H {x} 0 {z}", f"H {-x} 0 {z}"]
    path.write_text("\n".join(frames) + "\n")
    return path


@functools.cache
def references(geometries: Path) -> np.ndarray:
    if not (path := geometries.with_suffix(".json")).exists():
        write_json(path, {"energies": on_all_cores(basis_set_limit, gf.read(geometries))})
    return np.array(read_json(path)["energies"])


def accurate(label: str, run: Path, judged: Path, geometries: Path) -> bool:
    """Whether the mean over the geometries is within the target by one error."""
    trained, results = (read_json(path / "results.json") for path in (run, judged))
    energies, errors = np.array([(m["energy"], m["error"]) for m in results["molecules"]]).T
    above = energies - references(geometries)
    error = np.linalg.norm(errors) / len(errors)
    print(
        f"{label}: {trained['training_seconds']:.0f} s, {trained['training_steps']} steps, "
        f"{format_energy(1e3 * above.mean(), 1e3 * error)} mHa above; each:",
        *map(format_energy, 1e3 * above, 1e3 * errors),
        flush=True,
    )
    return bool(above.mean() + error < TARGET)


def ours(geometries: Path, budgets: list[float], steps: int) -> float:
    """The seconds of the first run that is accurate, up to its last training step."""
    for minutes in budgets:
        run = geometries.with_name(f"{geometries.stem}_{minutes:g}")
        if not (run / "results.json").exists():
            command("train", geometries, *STANDARD, "--minutes", minutes, "--out", run)
        if not (run / "judged" / "results.json").exists():
            command("evaluate", run, "--steps", steps, "--out", run / "judged", cold=False)
        if accurate(f"Ours, {geometries.stem}", run, run / "judged", geometries):
            return read_json(run / "results.json")["training_seconds"]
    sys.exit("No budget sufficed. Give longer ones.")


def rival(geometries: Path, network: str, seconds: float) -> None:
    out = geometries.with_name(network)
    if not (out / "comparison.json").exists():
        keys = [f"--config.{key}={value}" for key, value in RIVALS.items()]
        budget = "--networks", network, "--seconds", seconds
        command("compare", geometries, *STANDARD, *keys, *budget, "--out", out)
    [run] = (path.parent for path in out.glob(f"{network}/*/results.json"))
    accurate(network, run, run, geometries)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--minutes", nargs="+", type=float, default=[2, 3, 4.5, 7, 10])
    parser.add_argument("--rivals", nargs="*", default=["ferminet", "psiformer"])
    args = parser.parse_args()
    args.folder.mkdir(parents=True, exist_ok=True)
    one, ten = (write_geometries(args.folder, name) for name in SHAPES)
    seconds = ours(one, args.minutes, 600)
    joint = ours(ten, [m for m in args.minutes if 60 * m > 1.5 * seconds], 300)
    print(f"Ten geometries take {joint / seconds:.1f} times as long as one.", flush=True)
    for network in args.rivals:
        rival(one, network, LEAD * seconds)
