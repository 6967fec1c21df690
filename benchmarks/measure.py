"""Times one network on one set of molecules, and prints the figures as JSON.

Each measurement gets a process of its own, so that compile time and peak memory are its alone.
"""

import json
import os
import resource
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from globe_ferminet import Molecule
from globe_ferminet.chemistry import geometries
from globe_ferminet.chemistry.structure import make_structure
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.plugin.stock_network import stock_config
from globe_ferminet.runs.engines import fresh_chains, make_engine
from globe_ferminet.runs.model import network_for
from globe_ferminet.runs.settings import Settings, with_values
from globe_ferminet.vmc.step import Stepper

REPEATS = 3


def in_new_process(task: str, system: str, values: dict[str, Any] | None = None) -> dict[str, Any]:
    words = [sys.executable, "-m", "benchmarks.measure", task, system, json.dumps(values or {})]
    cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
    output = subprocess.run(words, env=cold, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])


def molecules_named(system: str) -> list[Molecule]:
    """LiH, N2, Hn, or Hn*G for G geometries; several are joined by +."""
    if system in ("LiH", "N2"):
        return [
            geometries.diatomic("Li", "H", 3.015, system)
            if system == "LiH"
            else geometries.diatomic("N", "N", 2.068, system)
        ]
    parts = [(*part[1:].split("*"), 1) for part in system.split("+")]
    return [
        geometries.hydrogen_chain(int(n), 1.8 + 0.02 * k)
        for n, count, *_ in parts
        for k in range(int(count))
    ]


def median_seconds(function: Callable[[], Any], repeats: int = REPEATS) -> float:
    times = []
    for _ in range(repeats + 1):
        began = time.perf_counter()
        jax.block_until_ready(function())
        times.append(time.perf_counter() - began)
    return statistics.median(times[1:])


def matrix_product_rate(*_: Any) -> dict[str, Any]:
    matrix = jax.numpy.ones((2048, 2048))
    return {"flops": 2 * 2048**3 / median_seconds(lambda: matrix @ matrix, 9)}


class Ours:
    def __init__(self, molecules: list[Molecule], settings: Settings) -> None:
        structures, self.rng = [make_structure(m) for m in molecules], np.random.default_rng(0)
        network = network_for(settings, structures)
        self.engine = make_engine(network, structures, settings, default_backend())
        self.stepper = Stepper(network, self.engine, settings.optim)
        params = network.init(self.rng, self.engine.plan.shape, settings.precision)
        self.params, self.state = self.engine.hardware.put((params, self.stepper.init(params)))
        self.chains, self.batch = fresh_chains(self.engine, 0), self.engine.batch(0)

    def step(self) -> Any:
        self.params, self.state, report = self.stepper.step(
            self.params, self.state, self.chains, 0, self.rng
        )
        assert report.updated

    def generate(self) -> Any:
        return self.engine.generate(self.params, self.batch)


def whole_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    ours = Ours(molecules, settings)
    began = time.perf_counter()
    ours.stepper.prepare(ours.params, ours.state, ours.chains)
    ours.step()
    first = time.perf_counter() - began
    step = median_seconds(ours.step, REPEATS if first < 60 else 1)
    return {
        "step": step,
        "compile": first - step,
        "buckets": len(ours.engine.plan.buckets),
        "ours": ours,
    }


def split_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    figures = whole_step(molecules, settings)
    ours = figures["ours"]
    engine, batch, chains, generated = ours.engine, ours.batch, ours.chains, ours.generate()
    energies = engine.energies(ours.params, generated, batch, chains)

    def update() -> None:
        ours.params, ours.state, _ = ours.stepper.update(
            ours.params, ours.state, batch, chains, energies, 0
        )

    parts = {
        "Globe": ours.generate,
        "sampling": lambda: engine.move(ours.params, generated, batch, chains, ours.rng),
        "local energy": lambda: engine.energies(ours.params, generated, batch, chains),
        "update": update,
    }
    from benchmarks.products import product_flops

    return figures | {
        "parts": {name: [median_seconds(f), product_flops(f)] for name, f in parts.items()}
    }


def local_energies(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    """On the same weights and walkers for every method."""
    ours = Ours(molecules, settings)
    args = ours.params, ours.generate(), ours.batch, ours.chains
    return {
        "seconds": median_seconds(lambda: ours.engine.energies(*args), 2),
        "energies": ours.engine.energies(*args)[0].tolist(),
    }


def stock_step(molecules: list[Molecule], settings: Settings) -> dict[str, Any]:
    """Unmodified FermiNet, timed by the rows that it writes."""
    import contextlib
    import types

    from ferminet import train

    cfg = stock_config(settings, make_structure(molecules[0]))
    cfg.pretrain.iterations = cfg.mcmc.burn_in = 0
    cfg.optim.iterations = REPEATS + 2
    times = [time.perf_counter()]
    writer = types.SimpleNamespace(write=lambda *_, **__: times.append(time.perf_counter()))
    with tempfile.TemporaryDirectory() as cfg.log.save_path:
        train.train(cfg, contextlib.nullcontext(writer))
    step = float(np.median(np.diff(times)[2:]))
    return {"step": step, "compile": times[2] - times[0] - 2 * step}


if __name__ == "__main__":
    tasks = {
        f.__name__: f
        for f in (matrix_product_rate, whole_step, split_step, local_energies, stock_step)
    }
    chosen = with_values(Settings(batch_size=256), json.loads(sys.argv[3]))
    result = tasks[sys.argv[1]](molecules_named(sys.argv[2]), chosen)
    result.pop("ours", None)
    print(
        json.dumps(
            result | {"gigabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9}
        )
    )
