"""Runs FermiNet's own trainer for `compare`, with our budget, step log and checkpoints."""

import contextlib
import functools
import io
import math
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from globe_ferminet import console
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.measurement.resumable import Sampling
from globe_ferminet.moments import moments
from globe_ferminet.networks.ansatz import Trial
from globe_ferminet.parallel.devices import full_products
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.plugin import replaced
from globe_ferminet.plugin.backend import FermiNetBackend
from globe_ferminet.plugin.stock_network import StockAnsatz, flat_params, stock_config
from globe_ferminet.results.outcome import close_training
from globe_ferminet.results.verdict import Judge
from globe_ferminet.runs import runtime
from globe_ferminet.runs.job import open_job
from globe_ferminet.runs.prepare import make_programs
from globe_ferminet.settings.config import Request
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint, save_checkpoint
from globe_ferminet.storage.locking import locked
from globe_ferminet.structures.structure import make_structure
from globe_ferminet.training.divergence import DivergenceWatch
from globe_ferminet.training.step import StepReport
from globe_ferminet.training.step_log import StepLog


class _BudgetSpent(Exception):
    """Ends FermiNet's loop."""


class _NoRows:
    def write(self, *_: Any, **__: Any) -> None:
        """Our step log takes the place of FermiNet's."""


class _Supervisor:
    """Stands between FermiNet's loop and its KFAC step."""

    def __init__(
        self, settings: Settings, molecule: Molecule, resumed: Checkpoint | None, began: float
    ) -> None:
        self.settings, self.resumed, self.names = settings, resumed, [molecule.name]
        self.out = Path(settings.log.save_path)
        self.record: dict[str, Any] = (
            dict(resumed.record) if resumed else {"step": 0, "elapsed": 0.0}
        )
        self.began, self.saved_at = began - self.record["elapsed"], began
        self.state: dict[str, Any] = {}
        self.watch = DivergenceWatch([molecule], settings.batch_size)
        self.contexts = contextlib.ExitStack()

    def save(self) -> None:
        self.saved_at = time.monotonic()
        self.record["elapsed"] = self.saved_at - self.began
        save_checkpoint(self.out / folder.CHECKPOINTS, self.record, self.state)

    def start(self, state: dict[str, Any]) -> None:
        """Restores and saves the state, once FermiNet's first step has shown its structure."""
        self.state = state
        if self.resumed:
            stored = {name: self.resumed.restore(name, part) for name, part in state.items()}
            # kfac-jax from git takes only arrays that are on its devices.
            self.state = jax.tree.map(lambda x, new: jax.device_put(x, new.sharding), stored, state)
        self.save()
        step, total = self.record["step"], self.settings.planned_steps
        self.log = StepLog(self.out / folder.STATS, self.names, step)
        self.progress = self.contexts.enter_context(
            console.Progress("training", total, step, self.names)
        )
        self.interrupts = self.contexts.enter_context(Interrupts())

    def step(
        self,
        kfac_step: Callable[..., Any],
        data: Any,
        params: Any,
        state: Any,
        key: Any,
        width: Any,
    ) -> Any:
        if not self.state:
            self.start({"params": params, "optimiser": state, "walkers": data.positions})
        self.interrupts.check(self.save)
        optim, step, began = self.settings.optim, self.record["step"], time.monotonic()
        if step >= optim.iterations or began - self.began > (optim.seconds or math.inf):
            self.save()
            raise _BudgetSpent
        data = data.replace(positions=self.state["walkers"])
        result = kfac_step(data, self.state["params"], self.state["optimiser"], key, width)
        data, params, state, _, aux, accepted = result
        energies = np.asarray(aux.local_energy, float).reshape(1, -1)
        report = StepReport([0], moments(energies), np.asarray(accepted)[:1], True)
        now = time.monotonic()
        self.log.write(step, report, now - began, now - self.began)
        self.watch.observe(step, report)
        self.state = {"params": params, "optimiser": state, "walkers": data.positions}
        self.record.update(step=step + 1, width=float(np.asarray(width)[0]))
        self.progress.record([0], report.moments)
        self.progress.advance()
        if self.watch.healthy and now - self.saved_at >= 60 * self.settings.log.save_frequency:
            self.save()
        return result


def train_stock(request: Request, molecule: Molecule) -> dict[str, Any]:
    """Trains `ferminet` or `psiformer` on one molecule, and evaluates it as ours are evaluated."""
    from ferminet import networks, psiformer, train

    began, job = time.monotonic(), open_job(request, [molecule])
    out, settings = job.out, job.manifest.settings
    hardware = runtime.start_runtime(settings)
    structure = make_structure(molecule)
    cfg = stock_config(settings, structure)
    cfg.optim.iterations += 1  # the supervisor ends the loop
    cfg.log.save_frequency = math.inf
    with locked(out), console.logging_to(out / folder.LOG):
        folder.write_manifest(out, job.manifest)
        supervisor = _Supervisor(settings, molecule, job.checkpoint, began)
        if job.checkpoint:
            cfg.pretrain.iterations = cfg.mcmc.burn_in = 0
            cfg.mcmc.move_width = job.checkpoint.record.get("width", cfg.mcmc.move_width)
        module = psiformer if settings.network.network_type == "psiformer" else networks
        built, make_network, make_step = [], module.make_fermi_net, train.make_kfac_training_step

        def keep_network(*args: Any, **kwargs: Any) -> Any:
            built.append(network := make_network(*args, **kwargs))
            if seed := settings.debug.seed:  # FermiNet knows only one fixed seed
                init = network.init
                network.init = lambda key: init(jax.random.fold_in(key, seed))
            return network

        with (
            supervisor.contexts,
            full_products(),
            tempfile.TemporaryDirectory() as cfg.log.save_path,
            replaced(module, "make_fermi_net", keep_network),
            replaced(
                train,
                "make_kfac_training_step",
                lambda **k: functools.partial(supervisor.step, make_step(**k)),
            ),
            contextlib.redirect_stdout(io.StringIO()),
            contextlib.suppress(_BudgetSpent),
        ):
            train.train(cfg, contextlib.nullcontext(_NoRows()))

        wave_function = StockAnsatz(built[0], structure, settings.network.moon.width)
        programs = make_programs(
            Trial(wave_function, [structure], [0]), settings, FermiNetBackend()
        )
        params = jax.tree.map(
            lambda x: np.asarray(x)[0].astype(hardware.dtype), supervisor.state["params"]
        )
        seed = runtime.choose_seed(settings)
        chains = programs.new_chains(seed)
        walkers = np.asarray(supervisor.state["walkers"]).reshape(settings.batch_size, -1, 3)
        chains.walkers[0] = walkers[:, structure.slot_electrons]
        about = {
            "training_steps": supervisor.record["step"],
            "training_seconds": round(supervisor.record["elapsed"], 1),
        }
        observer, flat = Observer(programs, settings.observables), flat_params(params)
        sampling = Sampling(programs, hardware.put(flat), chains, observer, seed)
        return close_training(sampling, Judge(job.manifest), about)
