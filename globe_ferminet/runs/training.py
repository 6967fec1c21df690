"""`train`: pretraining, burn-in, VMC and the closing evaluation, resumable at any point."""

import contextlib
import dataclasses
import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.networks import jastrow
from globe_ferminet.observables.observer import Observer
from globe_ferminet.parallel.hosts import is_writer, largest_over_hosts
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.pretraining.valence import check_bases
from globe_ferminet.reports import console
from globe_ferminet.runs import runtime
from globe_ferminet.runs.advice import warn_if_too_small
from globe_ferminet.runs.assembly import describe, fresh_chains, make_programs, stored_chains
from globe_ferminet.runs.budget import EVALUATION_SHARE, Budget, Phase
from globe_ferminet.runs.evaluation import measure_and_save
from globe_ferminet.runs.frozen_sampling import burn_in
from globe_ferminet.runs.model import network_for
from globe_ferminet.runs.pretraining_phase import Pretraining
from globe_ferminet.runs.resuming import Start, find_start
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint, save_checkpoint
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.step_log import StepLog
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Stream, random_stream
from globe_ferminet.vmc.divergence import PATIENCE, DivergenceWatch
from globe_ferminet.vmc.memory import check_memory
from globe_ferminet.vmc.step import Stepper, StepReport

_log = logging.getLogger(__name__)
_FEW_STEPS = 200


@dataclasses.dataclass
class Position:
    """How far a run has come. Stored in each checkpoint."""

    seed: int
    optimizer: str
    phase: str = "pretraining"  # then "training", once the walkers are burnt in
    pretrain_step: int = 0
    step: int = 0
    elapsed: float = 0.0  # seconds, over all restarts, without evaluations
    dropped_walkers: int = 0
    dropped_steps: int = 0


def train_run(
    settings: Settings, molecules: Sequence[Molecule], backend: Backend
) -> dict[str, Any]:
    return run_in_folder(settings, molecules, backend, Training)


def run_in_folder(
    settings: Settings,
    molecules: Sequence[Molecule],
    backend: Backend,
    make_training: Callable[[Path, Start, Backend, float], "Training"],
) -> dict[str, Any]:
    began = time.monotonic()
    out = Path(settings.log.save_path)
    molecules = molecule_set(molecules)
    runtime.start_runtime(settings)
    writer = is_writer()
    with contextlib.ExitStack() as stack:
        stack.enter_context(console.logging_to(None, writer))
        # An existing folder is locked before it is read, and a new one made only for a valid job.
        if held := writer and out.exists():
            stack.enter_context(locked(out))
        start = find_start(out, settings, molecules, relaxing=make_training is not Training)
        training = make_training(out, start, backend, began)
        largest_over_hosts([0])  # every host has read the folder before one writes to it
        if writer:
            if not held:
                stack.enter_context(locked(out))
            stack.enter_context(console.logging_to(out / "run.log"))
            folder.write_manifest(out, training.manifest)
        with Interrupts() as interrupts:
            training.run(interrupts)
        return training.evaluate()


class Training:
    evaluation_share = EVALUATION_SHARE

    def __init__(self, out: Path, start: Start, backend: Backend, began: float) -> None:
        """Checks the job and builds its state. Writes nothing."""
        self.out, self.manifest, self.molecules = out, start.manifest, start.manifest.molecules
        self.settings = settings = start.manifest.settings
        structures = self.first_structures()
        self.network = network_for(settings, structures)
        self.programs = make_programs(self.network, structures, settings, backend)
        self.observer = Observer(self.programs, settings.observables)
        self.stepper = Stepper(self.network, self.programs, settings.optim)
        optimiser = self.stepper.optimiser
        check_memory(
            self.programs,
            optimiser.packing if optimiser else None,
            settings.optim.optimizer == "spring",
        )

        resumed = start.checkpoint if start.resumed else None
        self.position = Position(runtime.choose_seed(settings), settings.optim.optimizer)
        if resumed:
            self.position = Position(
                **{f.name: resumed.record[f.name] for f in dataclasses.fields(Position)}
            )
        rng = random_stream(self.position.seed, Stream.WEIGHTS)
        params = self.network.init(rng, self.programs.plan.shape, settings.precision)
        weights = start.checkpoint.restore("params", params) if start.checkpoint else params
        if not resumed and settings.pretrain.iterations:
            weights |= {name: params[name] for name in jastrow.STRENGTHS if name in params}
        self.params = self.programs.hardware.put(weights)
        self.state = self.programs.hardware.put(self._optimiser_state(params, resumed))
        self.chains = (
            stored_chains(self.programs, resumed)
            if resumed
            else fresh_chains(self.programs, self.position.seed)
        )
        self._resumed = resumed
        self._pretraining: Pretraining | None = None
        self._began, self._saved_at = began - self.position.elapsed, began
        self.budget = (
            Budget(settings.minutes, self._began, self.evaluation_share)
            if settings.minutes
            else None
        )
        self._step_log: StepLog | None = None
        if self._pretraining_left:
            for structure in structures:
                check_bases(structure, settings.pretrain.basis, settings.system.pp.basis)

    def first_structures(self) -> list[Structure]:
        return [*map(self.manifest.structure, self.molecules)]

    @property
    def _pretraining_left(self) -> bool:
        position = self.position
        return (
            position.phase == "pretraining"
            and position.pretrain_step < self.settings.pretrain.iterations
        )

    def _optimiser_state(self, params: Any, resumed: Checkpoint | None) -> Any:
        state = self.stepper.init(params)
        before, self.position.optimizer = self.position.optimizer, self.settings.optim.optimizer
        if resumed and resumed.record["phase"] == "training":
            if before == self.position.optimizer:
                return resumed.restore("optimiser", state)
            _log.warning(
                "The optimiser was %s. %s starts with an empty history.",
                before,
                self.position.optimizer,
            )
        return state

    def run(self, interrupts: Interrupts) -> None:
        position = self.position
        describe(self.programs)
        count = sum(math.prod(array.shape) for array in self.params.values())
        _log.info(
            "%s with %s parameters, seed %d, in %s",
            self.settings.network.network_type,
            f"{count:,}",
            position.seed,
            self.out,
        )
        if self._resumed:
            _log.info(
                "Resuming after %d pretraining and %d training steps.",
                position.pretrain_step,
                position.step,
            )
        elif not self.settings.log.restore_path:
            warn_if_too_small(self.settings, self.molecules)
        repeated = self.chains.resize(self.programs.plan.walkers)
        if self._pretraining_left:
            self._pretrain(interrupts)
        else:
            self.prepare()
        if position.phase == "pretraining":
            self.save()
        if repeated or position.phase == "pretraining":
            rng = random_stream(position.seed, Stream.BURN_IN, position.step)
            burn_in(self.programs, self.params, self.chains, rng, interrupts.check)
            position.phase = "training"
            self.save()
        self._optimise(interrupts)

    def prepare(self) -> None:
        if self.budget or self.position.step < self.settings.optim.iterations:
            self.stepper.prepare(self.params, self.state, self.chains)
        self.programs.prepare(self.params, self.chains)

    def _pretrain(self, interrupts: Interrupts) -> None:
        position, settings = self.position, self.settings.pretrain
        phase = Pretraining(
            self.network, self.programs, self.settings, position.seed, self._resumed
        )
        _log.info("Solving Hartree-Fock, and compiling.")
        phase.prepare(self.params, interrupts.check)
        self.prepare()
        phase.settle(interrupts.check)
        self._pretraining = phase
        timed = self.budget.pretraining() if self.budget else None
        with console.Progress("pretraining", settings.iterations, position.pretrain_step) as bar:
            while self._pretraining_left:
                time_left = timed.share_left() if timed else None
                if time_left is not None and time_left <= 0:
                    break
                interrupts.check(self.save)
                self._save_if_due()
                self.params, loss = phase.step(self.params, position.pretrain_step, time_left)
                position.pretrain_step += 1
                bar.advance(f"loss {loss:.2e}")
        self._pretraining = None
        # Their cores and shells have settled already.
        self.chains.walkers = phase.chains.walkers
        self.chains.resize(self.programs.plan.walkers)

    def _optimise(self, interrupts: Interrupts) -> None:
        position, optim = self.position, self.settings.optim
        names = [molecule.name for molecule in self.molecules]
        if is_writer():
            self._step_log = StepLog(self.out / folder.STATS, names, position.step)
        strict = self.settings.debug.check_nan and not optim.reset_if_nan
        walkers = self.programs.plan.walkers * len(self.programs.structures) // len(names)
        watch = DivergenceWatch(self.molecules, walkers, 1 if strict else PATIENCE)
        first, shown = position.step, [*map(readable_name, self.molecules)]
        timed = self.budget.training() if self.budget else None
        with console.Progress("training", self.settings.planned_steps, first, shown) as progress:
            for time_left in self._steps(timed):
                interrupts.check(self.save if watch.healthy else None)
                began, rng = (
                    time.monotonic(),
                    random_stream(position.seed, Stream.TRAINING, position.step),
                )
                report = self.step(rng, time_left)
                now = time.monotonic()
                if self._step_log and position.step % self.settings.log.stats_frequency == 0:
                    self._step_log.write(position.step, report, now - began, now - self._began)
                position.dropped_walkers += int(report.moments.dropped.sum())
                position.dropped_steps += not report.updated
                watch.observe(position.step, report)
                position.step += 1
                progress.record(report.molecules, report.moments)
                progress.advance(
                    f"{timed.seconds * time_left:.0f} s left" if timed and time_left else ""
                )
                if watch.healthy:
                    self._save_if_due()
        if position.step > first:
            self.save()
        if timed and position.step < _FEW_STEPS:
            _log.warning("Only %d steps fitted into the time. Raise --minutes.", position.step)
        if position.dropped_walkers or position.dropped_steps:
            _log.warning(
                "Dropped %d non-finite walkers and %d steps.",
                position.dropped_walkers,
                position.dropped_steps,
            )

    def step(self, rng: np.random.Generator, time_left: float | None) -> StepReport:
        self.params, self.state, report = self.stepper.step(
            self.params, self.state, self.chains, self.position.step, rng, time_left
        )
        return report

    def _steps(self, timed: Phase | None) -> Iterator[float | None]:
        """For as long as the training should go on, the share of its time that is left."""
        while not self._out_of_time():
            if timed and (time_left := timed.share_left()) > 0:
                yield time_left
            elif not timed and self.position.step < self.settings.optim.iterations:
                yield None
            else:
                return

    def _out_of_time(self) -> bool:
        budget = self.settings.optim.seconds
        return bool(budget and largest_over_hosts([time.monotonic() - self._began > budget])[0])

    def _save_if_due(self) -> None:
        if time.monotonic() - self._saved_at >= 60 * self.settings.log.save_frequency:
            self.save()

    def save(self, **more: Any) -> None:
        """`more` are further sections of the checkpoint."""
        self._saved_at = time.monotonic()
        self.position.elapsed = self._saved_at - self._began
        if not is_writer():
            return
        state: dict[str, Any] = {"params": self.params, "chains": self.chains.to_store(), **more}
        if self._pretraining:
            state["pretraining"] = self._pretraining.to_store()
        if self.position.phase == "training":
            state["optimiser"] = self.state
        if self._step_log:
            self._step_log.sync()
        save_checkpoint(self.out / folder.CHECKPOINTS, dataclasses.asdict(self.position), state)

    def about(self) -> dict[str, Any]:
        """For results.json."""
        return {
            "training_steps": self.position.step,
            "training_seconds": round(self.position.elapsed, 1),
            "dropped_walkers": self.position.dropped_walkers,
            "dropped_steps": self.position.dropped_steps,
        }

    def evaluate(self) -> dict[str, Any]:
        return measure_and_save(
            *(self.programs, self.params, self.chains, self.manifest, self.position.seed, self.out),
            self.observer,
            self.budget.evaluation() if self.budget else None,
            **self.about(),
        )
