"""`train`: pretraining, burn-in, VMC and the closing evaluation, resumable at any point."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.measurement.forecast import refuse_hopeless_error
from globe_ferminet.measurement.resumable import Sampling
from globe_ferminet.networks.ansatz import TrainableAnsatz, Trial
from globe_ferminet.parallel.deadlines import now
from globe_ferminet.results.outcome import close_training, refuse_blocked_run
from globe_ferminet.results.verdict import Judge
from globe_ferminet.runs import runtime
from globe_ferminet.runs.job import Job, held_folder, open_job
from globe_ferminet.runs.prepare import Draft, checked_plan, describe, make_programs, prepare
from globe_ferminet.runs.references import inheritable, resumed_mean_fields
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.settings.config import Request
from globe_ferminet.settings.preset_choice import too_small
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.storage.position import Position
from globe_ferminet.storage.results import Results
from globe_ferminet.text import duration
from globe_ferminet.training.clock import Clock
from globe_ferminet.training.phases import learn
from globe_ferminet.training.state import Run, Saver

_log = logging.getLogger(__name__)
DEFAULT_FOLDER = "runs/joint"


def train_run(request: Request, molecules: Sequence[Molecule], backend: Backend) -> Results:
    began, request = now(), request.saved_in(DEFAULT_FOLDER)
    with held_folder(request) as (hold, start_writing):
        job = open_job(request, molecules)
        refuse_blocked_run(job.manifest)
        draft, settings = prepare(job.manifest, job.checkpoint), job.manifest.settings
        plan = checked_plan(draft.network, draft.structures, settings, training=True)
        refuse_hopeless_error(settings.evaluate.error, plan.walkers)
        run = start_run(job, solve_job(job, draft, hold), backend)
        clock = Clock(settings.minutes, began - run.position.elapsed)
        start_writing(job.manifest)
        introduce(job, run, clock)
        learn(run, clock, Saver(run, clock), run.step)
        sampling = Sampling(run.programs, run.params, run.chains, run.observer, run.position.seed)
        judge = Judge.of_run(job.manifest, run)
        return close_training(sampling, judge, run.about(), clock.evaluation())


def solve_job(job: Job, draft: Draft, hold: Callable[[], None]) -> Trial[TrainableAnsatz]:
    """Solves or loads the job's mean fields. A new job calls `hold`, and then stores them."""
    if not draft.problems:
        return draft.solve({})
    own = MeanFieldFolder(job.out, hold)
    if job.resumed:
        return draft.solve(resumed_mean_fields(own, draft.problems))
    source = (
        MeanFieldFolder(Path(job.manifest.settings.log.restore_path)).entries if job.source else {}
    )
    return draft.solve(inheritable(draft.problems, source) | own.made_for(draft.problems), own)


def start_run(job: Job, trial: Trial[TrainableAnsatz], backend: Backend) -> Run:
    settings = job.manifest.settings
    programs = make_programs(trial, settings, backend, training=True)
    position = Position(seed := runtime.choose_seed(settings), settings.optim.optimizer)
    if job.resumed:
        position = Position.of(job.resumed)
        if settings.debug.seed or settings.debug.deterministic:
            position.seed = seed
    elif job.source and job.checkpoint:
        judge = Judge.of_checkpoint(job.source, job.checkpoint)
        position.inherited_spreads = [*map(judge.usual_spread, job.manifest.molecules)]
        position.inherited_steps = judge.steps()
    for warning in job.checkpoint.warnings if job.checkpoint else ():
        position.warn(warning)
    return Run(job.manifest, trial, programs, position, job.resumed)


def introduce(job: Job, run: Run, clock: Clock) -> None:
    position, settings = run.position, run.settings
    describe(run.programs, settings)
    count = sum(array.size for array in run.params.values())
    preset = f", preset {job.manifest.preset}" if job.manifest.preset else ""
    network = f"{settings.network.network_type} with {count:,} parameters{preset}"
    _log.info("%s, seed %d, in %s", network, position.seed, job.out)
    if job.resumed:
        steps = position.pretrain_step, position.step
        _log.info("Resuming after %d pretraining and %d training steps.", *steps)
        if (before := job.resumed.record["optimizer"]) != position.optimizer:
            _log.warning(
                "The optimiser was %s. %s starts with an empty history.", before, position.optimizer
            )
    elif job.source:
        _log.info("Starting from the parameters of %s.", settings.log.restore_path)
    elif advice := too_small(settings, job.manifest.molecules):
        _log.warning("%s.", advice)
        position.warn(advice)
    if settings.minutes and (left := 60 * settings.minutes - clock.elapsed()) > 0:
        _log.info("The run will take about %s more, with its evaluation.", duration(left))
