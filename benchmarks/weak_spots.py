"""Probes a guided run of one molecule where ordinary sampling would take too long to find a fault.

`fragments` gives the defect of size consistency, `nodes` the rounding errors of float32 on the
nodes of a determinant, and `core` the local energy with an electron inside the heaviest atom.
"""

import argparse
import dataclasses
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from globe_ferminet.runs.model import WaveFunction
from globe_ferminet.settings.keys import with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import save_checkpoint
from globe_ferminet.text import format_energy

WALKERS, STEP, SETTLING, BETWEEN, ROUNDS = 1024, 0.25, 400, 20, 20
_RNG = np.random.default_rng(0)


def wave_function(run: Path, doubles: bool = True, precision: str = "float32") -> WaveFunction:
    """The run's ψ, or the same without its double excitations."""
    manifest, checkpoint = folder.read_run(run)
    params = dict(checkpoint.section("params"))
    params["generator/doubles/table"] = doubles * params["generator/doubles/table"]
    with tempfile.TemporaryDirectory() as name:
        copy = shutil.copytree(run, Path(name, "run"), ignore=shutil.ignore_patterns("checkpoints"))
        settings = with_values(manifest.settings, {"precision": precision})
        folder.write_manifest(copy, dataclasses.replace(manifest, settings=settings))
        state = {"params": params, "chains": checkpoint.section("chains")}
        save_checkpoint(copy / folder.CHECKPOINTS, checkpoint.record, state)
        return gf.load(copy).wave_function(manifest.molecules[0])


def sampled(
    psi: WaveFunction,
    walkers: np.ndarray | None = None,
    held: Callable[[np.ndarray], np.ndarray] = lambda x: x,
) -> np.ndarray:
    """Metropolis moves from these walkers, or from new ones. `held` constrains each move."""
    steps, molecule = SETTLING if walkers is None else BETWEEN, psi.molecule
    if walkers is None:
        heavy = np.array(molecule.coords)[molecule.numbers > 1]
        homes = np.concatenate([np.resize(heavy, (count, 3)) for count in molecule.electrons])
        walkers = held(homes + _RNG.normal(size=(WALKERS, *homes.shape)))
    logs = psi(walkers)[1]
    for _ in range(steps):
        trial = held(walkers + STEP * _RNG.normal(size=walkers.shape))
        accepted = np.log(_RNG.random(WALKERS)) < 2 * ((new := psi(trial)[1]) - logs)
        walkers, logs = (
            np.where(accepted[:, None, None], trial, walkers),
            np.where(accepted, new, logs),
        )
    return walkers


def fragments(run: Path) -> None:
    """Two distant copies have ψψ - TT at any angle, so one copy's samples give their energy."""
    psi, plain, walkers, rows = wave_function(run), wave_function(run, doubles=False), None, []
    for seed in range(ROUNDS):
        walkers = sampled(psi, walkers)
        (sign, log_abs), (plain_sign, plain_log) = psi(walkers), plain(walkers)
        ratio = sign * plain_sign * np.exp(plain_log - log_abs)
        rows.append([ratio, *(one.local_energy(walkers, seed=seed) for one in (psi, plain))])
    defects = []
    for ratio, energy, plain_energy in np.split(np.array(rows, float).swapaxes(0, 1), 8, axis=2):
        share, excess = 1 - ratio, energy - energy.mean()
        mean, square = share.mean(), np.mean(share**2)
        own = np.mean(share * (excess - ratio * (plain_energy - energy.mean())))
        change = 2 * square * own - 4 * mean * np.mean(share * excess)
        defects.append(1e3 * change / (1 - 2 * mean**2 + square**2))
    defect = format_energy(np.mean(defects), np.std(defects, ddof=1) / np.sqrt(len(defects)))
    print(f"T / ψ has the mean {mean:.4f} and the mean square {square:.4f}.")
    print(f"Two distant copies lie {defect} mHa above twice one.")


def nodes(run: Path) -> None:
    """Moves one electron of each sample onto a node of ψ less its doubles, by bisection."""
    psi, exact = wave_function(run), wave_function(run, precision="float64")
    plain, walkers, errors = wave_function(run, False, "float64"), None, []
    for seed in range(ROUNDS // 4):
        near = walkers = sampled(psi, walkers)
        far, side = near.copy(), plain(near)[0]
        far[np.arange(WALKERS), _RNG.integers(near.shape[1], size=WALKERS)] += _RNG.normal(
            size=(WALKERS, 3)
        )
        crosses = plain(far)[0] != side
        for _ in range(30):
            same = (plain(middle := (near + far) / 2)[0] == side)[:, None, None]
            near, far = np.where(same, middle, near), np.where(same, far, middle)
        # Where ψ itself all but vanishes, no walker goes.
        visited = crosses & (exact(near)[1] > exact(walkers)[1] + np.log(0.01))
        single, double = (one.local_energy(near, seed=seed) for one in (psi, exact))
        errors += [*np.abs(single - double)[visited]]
    print(f"On {len(errors)} nodes, float32 is off by a median of {np.median(errors):.0e} hartree,")
    print(f"and by at most {np.max(errors):.0e}.")


def core(run: Path) -> None:
    psi = wave_function(run)
    nucleus = np.array(psi.molecule.coords)[psi.molecule.numbers.argmax()]
    energy = np.median(psi.local_energy(sampled(psi), seed=0))
    for radius in (0.8, 0.4, 0.2, 0.1):

        def held(walkers: np.ndarray, radius: float = radius) -> np.ndarray:
            away = walkers[:, 0] - nucleus
            walkers[:, 0] = nucleus + radius * away / np.linalg.norm(away, axis=1, keepdims=True)
            return walkers

        excess = psi.local_energy(sampled(psi, held=held), seed=0) - energy
        print(
            f"At {radius} bohr, E_L - E has a root mean square of {np.mean(excess**2) ** 0.5:.1f}."
        )


if __name__ == "__main__":
    probes = {probe.__name__: probe for probe in (fragments, nodes, core)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("probe", choices=list(probes))
    parser.add_argument("run", type=Path)
    args = parser.parse_args()
    gf.tune_process()
    probes[args.probe](args.run)
