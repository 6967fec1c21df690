"""The state of a run in memory, which its phases change, and the checkpoints that store it."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.mean_field.guided_structure import one_determinant
from globe_ferminet.observables.observer import Observer
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.pretraining.valence import check_bases
from globe_ferminet.runs import runtime
from globe_ferminet.runs.assembly import fresh_chains, make_programs, stored_chains
from globe_ferminet.runs.clock import Clock
from globe_ferminet.runs.forecast import refuse_hopeless_error
from globe_ferminet.runs.job import Job
from globe_ferminet.runs.mean_fields import (
    guided_sources,
    inheritable,
    resumed_mean_fields,
    solve_mean_fields,
)
from globe_ferminet.runs.model import network_for
from globe_ferminet.runs.verdict import Judge
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import save_checkpoint
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.storage.position import Position
from globe_ferminet.storage.step_log import StepLog
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Stream, random_stream
from globe_ferminet.vmc.memory import check_memory
from globe_ferminet.vmc.step import Stepper, StepReport


class Run:
    """The programs, weights, optimiser state, walkers and position of a job."""

    def __init__(
        self, job: Job, structures: Sequence[Structure], backend: Backend, hold: Callable[[], None]
    ) -> None:
        """Checks the job and builds its state. It writes only mean fields, after calling `hold`."""
        self.job, self.settings = job, job.manifest.settings
        settings, resumed = self.settings, job.resumed
        self.network = network_for(settings, structures)
        self._assemble([*map(one_determinant, structures)], backend)
        if settings.network.is_guided:
            self._solve(structures, MeanFieldFolder(job.out, hold))
            self._assemble(structures, backend)

        self.position = self._first_position()
        rng = random_stream(self.position.seed, Stream.WEIGHTS)
        params = self.network.init(rng, self.programs.plan.shape, settings.precision)
        weights = params
        if job.checkpoint:  # a fine-tuning may add excited states, whose weights start at zero
            known = job.checkpoint.section("params")
            held = {k: v for k, v in params.items() if k in known or not job.source}
            weights = params | job.checkpoint.restore("params", held)
        self.params = self.programs.hardware.put(weights)
        self.optimiser_state = self.programs.hardware.put(self._first_optimiser_state(params))
        self.chains = (
            stored_chains(self.programs, resumed)
            if resumed
            else fresh_chains(self.programs, self.position.seed)
        )
        for structure in structures if self.pretraining_left else ():
            check_bases(structure, settings.pretrain.basis, settings.system.pp.basis)

    def _solve(self, structures: Sequence[Structure], own: MeanFieldFolder) -> None:
        job = self.job
        if job.resumed:
            solve_mean_fields(structures, resumed_mean_fields(own, structures))
            return
        source = MeanFieldFolder(Path(self.settings.log.restore_path)).entries if job.source else {}
        stored = inheritable(structures, source) | own.made_for(guided_sources(structures))
        solve_mean_fields(structures, stored, own)

    def _assemble(self, structures: Sequence[Structure], backend: Backend) -> None:
        """Refuses what cannot run. It compiles nothing."""
        settings = self.settings
        self.programs = make_programs(self.network, structures, settings, backend)
        self.observer = Observer(self.programs, settings.observables)
        self.stepper = Stepper(self.network, self.programs, settings.optim)
        optimiser = self.stepper.optimiser
        check_memory(
            self.programs,
            optimiser.packing if optimiser else None,
            settings.optim.optimizer == "spring",
        )
        refuse_hopeless_error(settings.evaluate.error, self.programs.plan.walkers)

    def _first_position(self) -> Position:
        job, seed = self.job, runtime.choose_seed(self.settings)
        position = Position(seed, self.settings.optim.optimizer)
        if job.resumed:
            position = Position.of(job.resumed)
            if self.settings.debug.seed or self.settings.debug.deterministic:
                position.seed = seed
        elif job.source and job.checkpoint:
            judge = Judge.of_checkpoint(job.source, job.checkpoint)
            position.inherited_spreads = [*map(judge.usual_spread, job.manifest.molecules)]
            position.inherited_steps = judge.steps()
        for warning in job.checkpoint.warnings if job.checkpoint else ():
            position.warn(warning)
        return position

    def _first_optimiser_state(self, params: Any) -> Any:
        state, resumed = self.stepper.init(params), self.job.resumed
        before, self.position.optimizer = self.position.optimizer, self.settings.optim.optimizer
        if resumed and self.position.phase == "training" and before == self.position.optimizer:
            return resumed.restore("optimiser", state)
        return state

    @property
    def pretraining_left(self) -> bool:
        steps, position = self.settings.pretrain.iterations, self.position
        return position.phase == "pretraining" and position.pretrain_step < steps

    def step(self, rng: np.random.Generator, time_left: float | None) -> StepReport:
        """One step of VMC. `time_left` is the share of a time budget that remains."""
        self.params, self.optimiser_state, report = self.stepper.step(
            self.params, self.optimiser_state, self.chains, self.position.step, rng, time_left
        )
        return report

    def judge(self, manifest: Manifest) -> Judge:
        """The judge of results at the present weights."""
        return Judge(manifest, self.position, self.chains.spread_sum, self.chains.spread_weight)

    def about(self) -> dict[str, Any]:
        """The training's fields of results.json."""
        return {
            "training_steps": self.position.step,
            "training_seconds": round(self.position.elapsed, 1),
            "dropped_walkers": self.position.dropped_walkers,
            "dropped_steps": self.position.dropped_steps,
            "restarted_walkers": self.position.restarted_walkers,
        }


class Saver:
    """Writes a run's checkpoints. A phase or a driver adds `sections` of its own to them."""

    def __init__(self, run: Run, clock: Clock, after: Callable[[], None] = lambda: None) -> None:
        self._run, self._clock, self._after = run, clock, after
        self._saved_at = clock.elapsed()
        self.sections: dict[str, Callable[[], Any]] = {}
        self.step_log: StepLog | None = None

    def save(self) -> None:
        run = self._run
        run.position.elapsed = self._saved_at = self._clock.elapsed()
        if not is_writer():
            return
        state = {"params": run.params, "chains": run.chains.to_store()}
        state |= {name: section() for name, section in self.sections.items()}
        if run.position.phase == "training":
            state["optimiser"] = run.optimiser_state
        if self.step_log:
            self.step_log.sync()
        save_checkpoint(run.job.out / folder.CHECKPOINTS, dataclasses.asdict(run.position), state)
        self._after()

    def save_if_due(self) -> None:
        if self._clock.elapsed() - self._saved_at >= 60 * self._run.settings.log.save_frequency:
            self.save()
