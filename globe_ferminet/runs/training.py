"""`train`: pretraining, burn-in, VMC and the closing evaluation, resumable at any point."""

from collections.abc import Sequence

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.runs.assembly import make_structures
from globe_ferminet.runs.clock import Clock, now
from globe_ferminet.runs.frozen_sampling import Sampling
from globe_ferminet.runs.job import held_folder, open_job
from globe_ferminet.runs.outcome import close_training, refuse_blocked_run
from globe_ferminet.runs.phases import learn
from globe_ferminet.runs.state import Run, Saver
from globe_ferminet.settings.config import Request
from globe_ferminet.storage.results import Results
from globe_ferminet.vmc.backend import Backend

DEFAULT_FOLDER = "runs/joint"


def train_run(request: Request, molecules: Sequence[Molecule], backend: Backend) -> Results:
    began, request = now(), request.saved_in(DEFAULT_FOLDER)
    with held_folder(request) as (hold, start_writing):
        job = open_job(request, molecules)
        manifest = job.manifest
        refuse_blocked_run(manifest)
        run = Run(job, make_structures(manifest, manifest.molecules), backend, hold)
        clock = Clock(run.settings.minutes, began - run.position.elapsed)
        start_writing(manifest)
        learn(run, clock, Saver(run, clock), run.step)
        sampling = Sampling(run.programs, run.params, run.chains, run.observer, run.position.seed)
        judge = run.judge(manifest)
        return close_training(sampling, manifest, judge, run.about(), clock.evaluation())
