"""`relax`: trains on a cloud of geometries that follows the forces, and measures the minimum."""

import dataclasses
import logging
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, molecule_from_json
from globe_ferminet.errors import InputError
from globe_ferminet.networks.ansatz import Trial
from globe_ferminet.parallel.deadlines import Deadline, now
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.relaxing.descent import Descent
from globe_ferminet.relaxing.final_approach import FinalApproach
from globe_ferminet.relaxing.search import PLACES, Search
from globe_ferminet.relaxing.table import relaxation_table
from globe_ferminet.results.outcome import (
    open_outcome,
    refuse_blocked_run,
    save_results,
    show_stored,
)
from globe_ferminet.runs.job import Job, held_folder, open_job
from globe_ferminet.runs.prepare import checked_plan, prepare
from globe_ferminet.runs.training import introduce, solve_job, start_run
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.settings.config import Request
from globe_ferminet.storage import folder
from globe_ferminet.storage.results import answers, outweighs, read_record
from globe_ferminet.training.clock import Clock
from globe_ferminet.training.phases import learn
from globe_ferminet.training.state import Saver

_log = logging.getLogger(__name__)


def relax_run(request: Request, molecules: Sequence[Molecule], backend: Backend) -> dict[str, Any]:
    began, request = now(), request.saved_in("runs/relax")
    _check_geometry(molecules)
    if not request.given.get("observables.forces", True):
        raise InputError("`relax` always measures forces. Leave out observables.forces.")
    with held_folder(request) as (hold, start_writing):
        job = open_job(request.plus({"observables.forces": True}), molecules, relaxing=True)
        refuse_blocked_run(job.manifest, [folder.RELAXATION, folder.GEOMETRY])
        descent = _descent(job, backend, hold)
        run = descent.run
        clock = Clock(run.settings.minutes, began - run.position.elapsed, relaxing=True)
        saver = Saver(run, clock, lambda: folder.write_manifest(job.out, descent.manifest()))
        saver.sections["search"] = lambda: vars(descent.search)
        start_writing(descent.manifest())
        introduce(job, run, clock)
        learn(run, clock, saver, descent.step)
        manifest = descent.manifest()
        found = _conclude(descent, clock.evaluation())
        if is_writer():
            print(f"\n{relaxation_table(found)}", flush=True)
            relaxed = [molecule_from_json(found)]
            folder.write_manifest(job.out, dataclasses.replace(manifest, molecules=relaxed))
        return found


def _check_geometry(molecules: Sequence[Molecule]) -> None:
    if len(molecules) != 1 or len(molecules[0].symbols) < 2:
        raise InputError(
            "`relax` takes one geometry of at least two atoms. Give such a file alone."
        )
    [molecule] = molecules
    if molecule.constraint:
        raise InputError(
            f"`relax` can hold whole atoms, but cannot honour {molecule.constraint}. Remove that "
            "from the input, or use the ASE calculator with one of ASE's optimisers."
        )
    if len(molecule.frozen) == len(molecule.symbols):
        raise InputError("Every atom is frozen, so nothing can relax. Free one, or use `train`.")


def _descent(job: Job, backend: Backend, hold: Callable[[], None]) -> Descent:
    """Checks the job, and builds its state."""
    settings = job.manifest.settings
    if settings.system.count > 1:
        raise InputError("`relax` follows only the lowest state. Set system.states=0.")
    if not settings.network.family.transfers:
        raise InputError(
            f"The network {settings.network.network_type!r} has no Globe, so it cannot follow a "
            "geometry. Use globe_moon."
        )
    if (
        settings.observables.differences
        or settings.observables.density
        or settings.evaluate.targets
    ):
        raise InputError(
            "`relax` cannot honour observables.differences, observables.density or an error to "
            "reach. Leave them out, and use `evaluate` on the finished run."
        )
    draft = prepare(job.manifest, job.checkpoint)
    [start] = draft.structures
    if checked_plan(draft.network, [start] * PLACES, settings, training=True).rounds > 1:
        raise InputError(
            f"`relax` trains on {PLACES} geometries at once. Raise molecules_per_step or "
            "batch_size."
        )
    frozen = np.isin(start.order, start.molecule.frozen)
    search = Search.starting_at(start.coords, frozen)
    if job.resumed:
        stored: dict[str, Any] = job.resumed.section("search") | {"frozen": frozen}
        search = Search(**stored)
        # The run may have moved atoms that are frozen now.
        search.centre = np.where(frozen[:, None], start.coords, search.centre)
    network, [solved], _, params = solve_job(job, draft, hold)
    cloud = Trial(network, [*map(solved.moved_to, search.cloud)], range(PLACES), params)
    return Descent(start_run(job, cloud, backend), start, solved, search)


def _conclude(descent: Descent, deadline: Deadline | None) -> dict[str, Any]:
    """Measures the minimum, unless that is done. Returns what relaxation.json then holds."""
    run, out = descent.run, descent.run.out
    earlier = read_record(path) if (path := out / folder.RELAXATION).exists() else None
    stored, unfinished = open_outcome(run.manifest, run.params, run.programs.plan.walkers)
    if earlier and stored and answers(stored, unfinished.fingerprint, {}) and not unfinished.stored:
        show_stored(stored, out)
        return earlier
    found, results, samples = FinalApproach(descent, unfinished).measure(deadline)
    no_worse = earlier and (earlier["status"] == "ok" or found["status"] != "ok")
    kept = earlier if no_worse and stored and outweighs(stored, results) else None
    if is_writer():
        place = save_results(out, results, samples, relaxation=found, outweighed=bool(kept))
        _log.info("Saved %s", place / folder.GEOMETRY)
    unfinished.discard()
    return kept or found
