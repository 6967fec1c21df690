"""The programs that `turns.side_by_side` times: one network on one set of molecules."""

import contextlib
import functools
import json
import os
import resource
import statistics
import sys
import tempfile
import time
import types
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import numpy as np
import threadpoolctl

from benchmarks.products import product_flops
from benchmarks.systems import molecules_named
from benchmarks.turns import take_turns, tell, turns
from globe_ferminet import Molecule, load, train, tune_process
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.parallel.devices import full_products
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.plugin.stock_network import stock_config
from globe_ferminet.runs.prepare import make_programs, prepare
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import Settings, flat_settings, with_values
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.structures.structure import make_structure
from globe_ferminet.training.pretraining_phase import Pretraining
from globe_ferminet.training.step import Stepper


def median_seconds(function: Callable[[], Any], repeats: int = 3) -> float:
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def matrix_product_rate() -> float:
    matrix = jax.numpy.ones((2048, 2048))
    return 2 * 2048**3 / median_seconds(lambda: matrix @ matrix, 9)


class Ours:
    def __init__(self, molecules: list[Molecule], settings: Settings) -> None:
        trial = prepare(Manifest(settings, molecules, []), None).solve({})
        self.rng = np.random.default_rng(0)
        self.network = network = trial.network
        self.programs = make_programs(trial, settings, default_backend())
        self.stepper = Stepper(network, self.programs, settings.optim)
        params = network.init(self.rng, self.programs.plan.shape, settings.precision)
        self.params, self.state = self.programs.hardware.put((params, self.stepper.init(params)))
        self.chains = self.programs.new_chains(0)
        self._prepared = False

    def step(self) -> None:
        if not self._prepared:
            self.stepper.prepare(self.params, self.state, self.chains)
            self._prepared = True
        self.params, self.state, report = self.stepper.step(
            self.params, self.state, self.chains, 0, self.rng
        )
        assert report.updated

    def ensemble(self) -> Ensemble:
        return Ensemble(self.programs, self.params, self.chains)


def whole_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    ours = Ours(molecules, settings)
    take_turns(ours.step)
    return {"buckets": len(ours.programs.plan.buckets)}


def split_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    ours = Ours(molecules, settings)
    take_turns(ours.step)
    ensemble = ours.ensemble()

    def update() -> None:
        backward = functools.partial(ours.stepper.backward, ours.params)
        visits = ensemble.visit(ours.rng, False, True, backward)
        ours.params, ours.state, _ = ours.stepper.update(ensemble, ours.state, visits, 0.0)
        ensemble.params = ours.params
        jax.block_until_ready(ours.params)

    parts = {
        "Globe": lambda: ours.ensemble().generated,
        "sampling": lambda: ensemble.move(ours.rng),
        "local energy": lambda: ensemble.energies(ours.rng, move=False),
        "update": update,
    }
    costs = {name: np.array([median_seconds(f), product_flops(f)]) for name, f in parts.items()}
    costs["update"] -= costs["local energy"]  # which it has to repeat
    return {
        "parts": {name: cost.tolist() for name, cost in costs.items()},
        "rate": matrix_product_rate(),
    }


def pretraining_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    ours = Ours(molecules, settings)
    phase = Pretraining(ours.network, ours.programs, settings, 0, None)
    phase.prepare(ours.params, lambda: None)

    def step() -> None:
        ours.params, _ = phase.step(ours.params, 0)

    take_turns(step)
    return {}


def local_energies(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    """On the same weights and walkers for every method."""
    ours = Ours(molecules, settings)
    ensemble = ours.ensemble()
    take_turns(lambda: ensemble.energies(ours.rng, move=False))
    return {"energies": ensemble.energies(ours.rng, move=False)[0].tolist()}


def frozen_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    """A step of `evaluate`: the moves, the energies and the chosen observables."""
    ours = Ours(molecules, settings)
    observer = Observer(ours.programs, settings.observables)
    ensemble = ours.ensemble()
    take_turns(lambda: observer.step(ensemble, ours.rng))
    return {}


def loaded_energies(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    """`psi.local_energy` of an untrained run."""
    untrained = {
        "pretrain.iterations": 0,
        "optim.iterations": 0,
        "mcmc.burn_in": 0,
        "evaluate.steps": 2,
    }
    with tempfile.TemporaryDirectory() as out:
        train(molecules, out=out, overrides=flat_settings(settings) | untrained)
        psi = load(out).wave_function(molecules[0])
    shape = settings.batch_size, sum(psi.molecule.electrons), 3
    positions = np.random.default_rng(0).normal(size=shape)
    take_turns(lambda: psi.local_energy(positions))
    return {}


def independent_products(*_: Any) -> dict[str, Any]:
    """Work that shares out perfectly. Virtual cores do not always deliver that."""
    matrix = np.ones((256, 256), np.float32)

    def multiply(_: int) -> None:
        for _ in range(50):
            matrix @ matrix

    with (
        threadpoolctl.threadpool_limits(1),
        ThreadPoolExecutor(len(os.sched_getaffinity(0))) as pool,
    ):
        take_turns(lambda: [*pool.map(multiply, range(8))])
    return {}


def stock_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    """Unmodified FermiNet. Its turn ends when it writes a row."""
    from ferminet import train

    cfg = stock_config(settings, make_structure(molecules[0]))
    cfg.pretrain.iterations = cfg.mcmc.burn_in = 0
    cfg.optim.iterations = 1000
    clock = turns()
    next(clock)
    writer = types.SimpleNamespace(write=lambda step, /, **_: step and next(clock))
    with (
        tempfile.TemporaryDirectory() as cfg.log.save_path,
        contextlib.suppress(StopIteration),
        full_products(),
    ):
        train.train(cfg, contextlib.nullcontext(writer))
    return {"warm_up_steps": 2}  # it compiles in both


if __name__ == "__main__":
    tune_process()
    task = globals()[sys.argv[1]]
    chosen = with_values(Settings(batch_size=256), json.loads(sys.argv[3]))
    figures = task(under_hamiltonian(chosen.system, molecules_named(sys.argv[2])), chosen)
    on_host = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    peak = (jax.local_devices()[0].memory_stats() or {}).get("peak_bytes_in_use", on_host)
    tell(figures | {"gigabytes": peak / 1e9})
