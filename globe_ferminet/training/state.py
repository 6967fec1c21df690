"""The state of a run in memory, which its phases change, and the checkpoints that store it."""

import dataclasses
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.mean_field.localised.valence import check_bases
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.networks.ansatz import TrainableAnsatz, Trial
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.sampling.chains import Stream, random_stream
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint, save_checkpoint
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.position import Position
from globe_ferminet.training.clock import Clock
from globe_ferminet.training.step import Stepper, StepReport
from globe_ferminet.training.step_log import StepLog


class Run:
    """The compiled functions, parameters, optimiser state, walkers and progress of a job."""

    def __init__(
        self,
        manifest: Manifest,
        trial: Trial[TrainableAnsatz],
        programs: WalkerPrograms,
        position: Position,
        resumed: Checkpoint | None,
    ) -> None:
        self.manifest, self.network, self.programs = manifest, trial.network, programs
        self.position, self.resumed, settings = position, resumed, manifest.settings
        self.settings, self.out = settings, Path(settings.log.save_path)
        self.observer = Observer(programs, settings.observables)
        self.stepper = Stepper(self.network, programs, settings.optim)
        rng = random_stream(position.seed, Stream.WEIGHTS)
        params = self.network.init(rng, programs.plan.shape, settings.precision)
        # A fine-tuning may add excited states, whose parameters start at zero.
        params |= {name: trial.params[name] for name in params if name in trial.params or resumed}
        state = self.stepper.init(params)
        if (
            resumed
            and position.phase == "training"
            and position.optimizer == settings.optim.optimizer
        ):
            state = resumed.restore("optimiser", state)
        position.optimizer = settings.optim.optimizer
        self.params, self.optimiser_state = programs.hardware.put((params, state))
        self.chains = (
            programs.restored_chains(resumed.section("chains"))
            if resumed
            else programs.new_chains(position.seed)
        )
        for structure in trial.structures if self.pretraining_left else ():
            check_bases(structure, settings.pretrain.basis, settings.system.pp.basis)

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
        save_checkpoint(run.out / folder.CHECKPOINTS, dataclasses.asdict(run.position), state)
        self._after()

    def save_if_due(self) -> None:
        if self._clock.elapsed() - self._saved_at >= 60 * self._run.settings.log.save_frequency:
            self.save()
