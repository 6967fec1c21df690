"""The phases in which `train` and `relax` learn: pretraining, burn-in and VMC."""

import copy
import logging
from collections.abc import Callable, Iterator

import jax
import numpy as np

from globe_ferminet import console
from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.parallel.deadlines import Deadline, now
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.sampling.chains import Chains, Stream, random_stream
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.equilibration import burn_in
from globe_ferminet.sampling.strays import restart_strays
from globe_ferminet.storage import folder
from globe_ferminet.text import duration, listed
from globe_ferminet.training.clock import Clock
from globe_ferminet.training.divergence import PATIENCE, DivergenceWatch
from globe_ferminet.training.pretraining_phase import Pretraining
from globe_ferminet.training.state import Run, Saver
from globe_ferminet.training.step import StepReport
from globe_ferminet.training.step_log import StepLog

_log = logging.getLogger(__name__)
_STRAY_CHECK = 20  # steps between two looks at the walkers
_FORECAST_AT = 100  # steps of pretraining, during which the other functions compile
_WORTH_A_FORECAST, _TRIAL_STEPS = 60, 4  # steps of training

Step = Callable[[np.random.Generator, float | None], StepReport]


def learn(run: Run, clock: Clock, saver: Saver, step: Step) -> None:
    """Takes the run from wherever it stands to the end of its training."""
    position = run.position
    with Interrupts() as interrupts:
        repeated = run.chains.resize(run.programs.plan.walkers)
        if run.pretraining_left:
            _pretrain(run, clock, saver, interrupts)
        else:
            _prepare(run, clock)
            _forecast(run)
        if position.phase == "pretraining":
            saver.save()
        if repeated or position.phase == "pretraining":
            rng = random_stream(position.seed, Stream.BURN_IN, position.step)
            burn_in(run.programs, run.params, run.chains, rng, interrupts.check)
            position.phase = "training"
            saver.save()
        _optimise(run, clock, saver, interrupts, step)


def _prepare(run: Run, clock: Clock) -> None:
    """Starts to compile, unless the training is over."""
    if next(_steps(run, clock, clock.training()), 0) != 0:
        run.stepper.prepare(run.params, run.optimiser_state, run.chains)
        run.observer.prepare(Ensemble(run.programs, run.params, run.chains))


def _forecast(run: Run, pretraining_seconds: float = 0.0) -> None:
    """Says how long a run without a time budget will take."""
    settings = run.settings
    if (steps := settings.planned_steps - run.position.step) < _WORTH_A_FORECAST:
        return
    training, measuring = _time_steps(run)
    seconds = steps * training + settings.evaluate.steps * run.programs.plan.rounds * measuring
    _log.info(
        "The run will take about %s more, for %d steps of training and the evaluation. "
        "--minutes sets another length.",
        duration(pretraining_seconds + seconds),
        steps,
    )


def _time_steps(run: Run) -> np.ndarray:
    """The seconds of a step of training and of one of evaluation, tried on copies."""
    programs, rng, seconds = run.programs, np.random.default_rng(0), []
    params, state = programs.hardware.put(jax.device_get((run.params, run.optimiser_state)))
    chains = Chains(**copy.deepcopy(run.chains.to_store()))
    for _ in range(_TRIAL_STEPS):
        began = now()
        params, state, _ = run.stepper.step(params, state, chains, 0, rng)
        trained = now()
        run.observer.step(Ensemble(programs, params, chains), rng)
        seconds.append((trained - began, now() - trained))
    return np.median(seconds[1:], axis=0)  # the first waits for the compiler


def _pretrain(run: Run, clock: Clock, saver: Saver, interrupts: Interrupts) -> None:
    position, steps = run.position, run.settings.pretrain.iterations
    phase = Pretraining(run.network, run.programs, run.settings, position.seed, run.resumed)
    _log.info("Solving Hartree-Fock, and compiling.")
    solutions = phase.prepare(run.params, interrupts.check)
    if failed := [readable_name(s.structure.molecule) for s in solutions if not s.converged]:
        position.warn(f"pretraining's Hartree-Fock did not converge for {listed(failed)}")
    _prepare(run, clock)
    phase.settle(interrupts.check)
    saver.sections["pretraining"] = phase.to_store
    deadline = clock.pretraining()
    forecast_at = min(position.pretrain_step + _FORECAST_AT, steps)
    with console.Progress("pretraining", steps, position.pretrain_step) as progress:
        while run.pretraining_left:
            time_left = deadline.share_left() if deadline else None
            if time_left is not None and time_left <= 0:
                break
            interrupts.check(saver.save)
            saver.save_if_due()
            run.params, loss = phase.step(run.params, position.pretrain_step, time_left)
            position.pretrain_step += 1
            progress.advance(f"loss {loss:.2e}", _seconds_left(deadline, time_left))
            if position.pretrain_step == forecast_at:
                saver.save()  # a signal saves nothing while the forecast waits to compile
                _forecast(run, progress.seconds_left() or 0)
    del saver.sections["pretraining"]
    # Training reuses these walkers, whose core and valence shells are already equilibrated.
    run.chains.walkers = phase.chains.walkers
    run.chains.resize(run.programs.plan.walkers)


def _optimise(run: Run, clock: Clock, saver: Saver, interrupts: Interrupts, step: Step) -> None:
    position, settings, molecules = run.position, run.settings, run.manifest.molecules
    if is_writer():
        names = [molecule.name for molecule in molecules]
        saver.step_log = StepLog(run.out / folder.STATS, names, position.step)
    strict = settings.debug.check_nan and not settings.optim.reset_if_nan
    walkers = run.programs.plan.walkers * len(run.programs.structures) // len(molecules)
    watch = DivergenceWatch(molecules, walkers, 1 if strict else PATIENCE)
    first, shown, deadline = position.step, [*map(readable_name, molecules)], clock.training()
    with console.Progress("training", settings.planned_steps, first, shown) as progress:
        for time_left in _steps(run, clock, deadline):
            interrupts.check(saver.save if watch.healthy else None)
            began = now()
            if position.step % max(_STRAY_CHECK, run.programs.plan.rounds) == 0:
                _recover_strays(run)
            report = step(random_stream(position.seed, Stream.TRAINING, position.step), time_left)
            if saver.step_log and position.step % settings.log.stats_frequency == 0:
                saver.step_log.write(position.step, report, now() - began, clock.elapsed())
            position.dropped_walkers += int(report.moments.dropped.sum())
            position.dropped_steps += not report.updated
            watch.observe(position.step, report)
            position.step += 1
            progress.record(report.molecules, report.moments)
            progress.advance(seconds_left=_seconds_left(deadline, time_left))
            if watch.healthy:
                saver.save_if_due()
    if position.step > first:
        saver.save()


def _recover_strays(run: Run) -> None:
    if count := restart_strays(run.programs.structures, run.chains):
        run.position.restarted_walkers += count
        _log.info("Restarted %d walker(s) that had strayed far from the nuclei.", count)


def _steps(run: Run, clock: Clock, deadline: Deadline | None) -> Iterator[float | None]:
    """Yields before each training step: the share of the time left, or None if untimed."""
    optim = run.settings.optim
    while not (optim.seconds and clock.has_passed(optim.seconds)):
        if deadline and (time_left := deadline.share_left()) > 0:
            yield time_left
        elif not deadline and run.position.step < optim.iterations:
            yield None
        else:
            return


def _seconds_left(deadline: Deadline | None, share: float | None) -> float | None:
    return deadline.seconds * share if deadline and share else None
