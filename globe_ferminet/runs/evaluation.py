"""`evaluate`: measurements with a run's frozen weights, on its own molecules or on new ones."""

import contextlib
import dataclasses
import functools
import itertools
import logging
import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.chemistry.states import lowest_states, with_states
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.guided_structure import one_determinant
from globe_ferminet.networks.scope import Params
from globe_ferminet.observables.observer import Observer
from globe_ferminet.parallel.hosts import is_writer, wait_for_hosts
from globe_ferminet.reports import console
from globe_ferminet.runs import runtime
from globe_ferminet.runs.assembly import (
    describe,
    fresh_chains,
    make_programs,
    make_structures,
    stored_chains,
)
from globe_ferminet.runs.forecast import refuse_hopeless_error
from globe_ferminet.runs.frozen_sampling import Sampling
from globe_ferminet.runs.mean_fields import (
    guided_sources,
    refuse_unlikely_spins,
    solve_mean_fields,
    trained_mean_fields,
)
from globe_ferminet.runs.model import places_in_training, trained_network, unconfirmed_species
from globe_ferminet.runs.outcome import measured_results, outcome_names, save_results, show_stored
from globe_ferminet.runs.unfinished import Unfinished
from globe_ferminet.runs.verdict import Judge
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.resolve import refuse_unfit_guide, resolve_evaluation
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.files import file_name
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.mean_fields import MeanFieldFolder
from globe_ferminet.storage.outcome_files import (
    earlier_files,
    refuse_taken_names,
    refuse_unless_folder,
)
from globe_ferminet.storage.results import Results, answers, stored_results
from globe_ferminet.storage.shipped import refuse_writing
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.memory import check_memory
from globe_ferminet.vmc.walker_programs import WalkerPrograms

_log = logging.getLogger(__name__)


def open_frozen(run: Path, overrides: Mapping[str, Any]) -> tuple[Manifest, Checkpoint]:
    """A run's manifest, with the settings of an evaluation, and its newest checkpoint."""
    manifest, checkpoint = folder.read_run(run)
    settings = resolve_evaluation(manifest.settings, overrides)
    return dataclasses.replace(manifest, settings=settings), checkpoint


def frozen_params(programs: WalkerPrograms, checkpoint: Checkpoint) -> Params:
    hardware = programs.hardware
    return hardware.put(
        {k: v.astype(hardware.dtype) for k, v in checkpoint.section("params").items()}
    )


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
    chosen = manifest.molecules
    if molecules is not None:
        given = under_hamiltonian(settings.system, molecule_set(lowest_states(molecules)))
        chosen = with_states(given, settings.system.count)
        refuse_unfit_guide(settings, chosen)
    measured = dataclasses.replace(manifest, molecules=chosen)
    names, shipped = outcome_names(measured), Path("runs", file_name(manifest.shipped))
    parent = shipped if manifest.shipped else run / folder.EVALUATIONS
    if out:
        refuse_writing(out)
        refuse_taken_names(out, names)
    else:
        refuse_unless_folder(parent)
    indices = places_in_training(manifest, chosen)
    refuse_unlikely_spins(unconfirmed_species(manifest, chosen))
    structures = make_structures(manifest, chosen)
    network, judge = trained_network(manifest), Judge.of_checkpoint(manifest, checkpoint)

    def checked(structures: Sequence[Structure]) -> tuple[WalkerPrograms, Observer]:
        programs = make_programs(network, structures, settings, backend, indices)
        check_memory(programs)
        spread = judge.usual_spread(chosen[0])
        refuse_hopeless_error(settings.evaluate.error, programs.plan.walkers, spread)
        return programs, Observer(programs, settings.observables)

    programs, _ = checked([*map(one_determinant, structures)])
    walkers, params = programs.plan.walkers, frozen_params(programs, checkpoint)
    trained = trained_mean_fields(manifest, MeanFieldFolder(run), structures)
    place_in = functools.partial(_Place.read, measured, structures, params, walkers)
    out = out or _default_folder(parent, place_in)
    refuse_taken_names(out, names, [folder.MEAN_FIELDS] * settings.network.is_guided)
    wait_for_hosts()  # every host has chosen before one makes the folder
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
        own.claim(unfinished.fingerprint, sources := guided_sources(structures))
        if unfinished.stored and not own.entries and any(s.key not in trained for s in sources):
            _log.warning("%s is missing, so the mean fields are solved again.", own.path)
        kept = own.entries if unfinished.stored else own.made_for(sources)
        solve_mean_fields(structures, trained | kept, own)
        programs, observer = checked(structures)
        seed = runtime.choose_seed(settings)
        if molecules is None and not manifest.anchor:
            chains = stored_chains(programs, checkpoint)
            chains.resize(walkers)
        else:
            chains = fresh_chains(programs, seed)
        describe(programs, settings)
        for warning in judge.training_warnings():
            _log.warning("%s.", warning)
        source = manifest.shipped or str(run.resolve())
        about = {"run": source, "training_steps": checkpoint.record["step"]}
        sampling = Sampling(programs, params, chains, observer, seed)
        results = measured_results(sampling, manifest, judge, about, unfinished)
        if writer:
            save_results(out, results, sampling.samples, observer)
        unfinished.discard()
        return results


class _Place(NamedTuple):
    """What a folder holds of one evaluation."""

    unfinished: Unfinished
    mean_fields: MeanFieldFolder
    same_start: bool  # False if its molecules came with other solutions of PySCF

    @classmethod
    def read(
        cls,
        measured: Manifest,
        structures: Sequence[Structure],
        params: Params,
        walkers: int,
        out: Path,
    ) -> "_Place":
        own = MeanFieldFolder(out)
        same_start = own.was_asked_by(guided_sources(structures))
        return cls(Unfinished(out, measured, params, walkers), own, same_start)


def _default_folder(parent: Path, place_in: Callable[[Path], _Place]) -> Path:
    """The numbered folder in which this evaluation was stopped, or else a new one."""

    def is_its_own(out: Path) -> bool:
        unfinished, mean_fields, same_start = place_in(out)
        claimed = mean_fields.owner.get("fingerprint") == unfinished.fingerprint
        return same_start and bool(unfinished.stored or (claimed and not unfinished.holds_another))

    folders = (parent / str(number) for number in itertools.count(1))
    unused = (out for out in folders if not (out / folder.RESULTS).exists())
    return next(out for out in unused if not os.path.lexists(out) or is_its_own(out))
