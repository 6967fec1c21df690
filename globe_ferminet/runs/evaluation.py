"""`evaluate`: measurements with a run's fixed parameters, on its own molecules or on new ones."""

import contextlib
import dataclasses
import itertools
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from globe_ferminet import console
from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.chemistry.states import lowest_states, with_states
from globe_ferminet.errors import InputError
from globe_ferminet.measurement.forecast import refuse_hopeless_error
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.measurement.resumable import Sampling
from globe_ferminet.measurement.unfinished import Unfinished
from globe_ferminet.parallel.hosts import is_writer, wait_for_hosts
from globe_ferminet.results.outcome import (
    measured_results,
    outcome_names,
    save_results,
    show_stored,
)
from globe_ferminet.results.verdict import Judge
from globe_ferminet.runs import runtime
from globe_ferminet.runs.prepare import (
    checked_plan,
    describe,
    make_programs,
    open_frozen,
    prepare,
    unconfirmed_species,
)
from globe_ferminet.runs.references import (
    refuse_unlikely_spins,
    trained_mean_fields,
)
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.storage import folder
from globe_ferminet.storage.files import file_name
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.storage.outcome_files import (
    earlier_files,
    refuse_taken_names,
    refuse_unless_folder,
)
from globe_ferminet.storage.results import Results, answers, stored_results
from globe_ferminet.storage.shipped import refuse_writing

_log = logging.getLogger(__name__)


class _Place(NamedTuple):
    """What a folder holds of one evaluation."""

    unfinished: Unfinished
    mean_fields: MeanFieldFolder
    same_start: bool  # False if its molecules came with other solutions of PySCF


def evaluate_run(
    run: Path,
    molecules: Sequence[Molecule] | None,
    overrides: Mapping[str, Any],
    out: Path | None,
    backend: Backend,
) -> Results:
    manifest, checkpoint = open_frozen(run, overrides)
    settings = manifest.settings
    if out and (folder.is_ours(out) or folder.is_ferminets(out)):
        raise InputError(
            f"{out} is a run, whose own {folder.RESULTS} would be lost. Choose another --out."
        )
    if manifest.shipped and molecules is None:
        raise InputError(f"{manifest.shipped} needs molecules. Name geometry files after it.")
    if molecules is not None:
        molecules = with_states(molecule_set(lowest_states(molecules)), settings.system.count)
        settings.network.family.refuse_unfit(settings.system, molecules)
    draft, judge = (
        prepare(manifest, checkpoint, molecules),
        Judge.of_checkpoint(manifest, checkpoint),
    )
    measured = dataclasses.replace(manifest, molecules=[one.molecule for one in draft.structures])
    names, shipped = outcome_names(measured), Path("runs", file_name(manifest.shipped))
    parent = shipped if manifest.shipped else run / folder.EVALUATIONS
    if out:
        refuse_writing(out)
        refuse_taken_names(out, names)
    else:
        refuse_unless_folder(parent)
    refuse_unlikely_spins(unconfirmed_species(manifest, measured.molecules))
    walkers, problems = (
        checked_plan(draft.network, draft.structures, settings).walkers,
        draft.problems,
    )
    refuse_hopeless_error(
        settings.evaluate.error, walkers, judge.usual_spread(measured.molecules[0])
    )
    trained = trained_mean_fields(manifest, MeanFieldFolder(run), problems)

    def place_in(out: Path) -> _Place:
        own = MeanFieldFolder(out)
        return _Place(
            Unfinished(out, measured, draft.params, walkers), own, own.was_asked_by(problems)
        )

    out = out or _default_folder(parent, place_in)
    refuse_taken_names(out, names, [folder.MEAN_FIELDS])
    wait_for_hosts()  # every process has chosen before one makes the folder
    writer = is_writer()
    with locked(out) if writer else contextlib.nullcontext(), console.logging_to(None, writer):
        stored, (unfinished, own, same_start) = stored_results(out), place_in(out)
        targets = settings.evaluate.targets
        if stored and same_start and answers(stored, unfinished.fingerprint, targets):
            return show_stored(stored, out)
        leftovers = earlier_files(out, names) and not unfinished.stored
        if (
            stored
            or unfinished.holds_another
            or leftovers
            or (unfinished.stored and not same_start)
        ):
            raise InputError(
                f"{out} holds another evaluation, which would be lost. Choose another --out, or "
                "leave it out."
            )
        own.claim(unfinished.fingerprint, problems)
        if unfinished.stored and not own.entries and any(s.key not in trained for s in problems):
            _log.warning("%s is missing, so the mean fields are solved again.", own.path)
        kept = own.entries if unfinished.stored else own.made_for(problems)
        trial = draft.solve(trained | kept, own)
        programs, seed = make_programs(trial, settings, backend), runtime.choose_seed(settings)
        observer = Observer(programs, settings.observables)
        if molecules is None and not manifest.anchor:
            chains = programs.restored_chains(checkpoint.section("chains"))
            chains.resize(walkers)
        else:
            chains = programs.new_chains(seed)
        describe(programs, settings)
        for warning in judge.training_warnings():
            _log.warning("%s.", warning)
        source = manifest.shipped or str(run.resolve())
        about = {"run": source, "training_steps": checkpoint.record["step"]}
        sampling = Sampling(programs, programs.hardware.put(trial.params), chains, observer, seed)
        results = measured_results(sampling, judge, about, unfinished)
        if writer:
            save_results(out, results, sampling.samples, observer)
        unfinished.discard()
        return results


def _default_folder(parent: Path, place_in: Callable[[Path], _Place]) -> Path:
    """The numbered folder in which this evaluation was stopped, or else a new one."""

    def is_its_own(out: Path) -> bool:
        unfinished, mean_fields, same_start = place_in(out)
        claimed = mean_fields.owner.get("fingerprint") == unfinished.fingerprint
        return same_start and bool(unfinished.stored or (claimed and not unfinished.holds_another))

    folders = (parent / str(number) for number in itertools.count(1))
    unused = (out for out in folders if not (out / folder.RESULTS).exists())
    return next(out for out in unused if not os.path.lexists(out) or is_its_own(out))
