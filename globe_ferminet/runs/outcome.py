"""Turns samples into judged results, shows them, and stores them without losing earlier ones."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from globe_ferminet.mean_field.guided_structure import GuidedStructure
from globe_ferminet.networks.scope import Params
from globe_ferminet.observables import density
from globe_ferminet.observables.observer import Observer
from globe_ferminet.parallel.hosts import is_writer, wait_for_hosts
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.reports.results_table import results_table
from globe_ferminet.runs.advice import curve_warnings, force_warnings, mean_field_warnings
from globe_ferminet.runs.clock import Deadline
from globe_ferminet.runs.excitations import add_excitations
from globe_ferminet.runs.frozen_sampling import Sampling
from globe_ferminet.runs.unfinished import Unfinished, fingerprint
from globe_ferminet.runs.verdict import Judge
from globe_ferminet.storage import folder
from globe_ferminet.storage.cubes import cube_path, write_cube
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.results import (
    Results,
    answers,
    outweighs,
    set_aside,
    stored_results,
    write_results,
)
from globe_ferminet.vmc.statistics import Accumulator
from globe_ferminet.vmc.strays import count_strays
from globe_ferminet.vmc.walker_programs import WalkerPrograms

_log = logging.getLogger(__name__)


def judged_rows(
    judge: Judge,
    manifest: Manifest,
    samples: Sequence[Accumulator],
    observer: Observer,
    strays: Sequence[int],
) -> list[dict[str, Any]]:
    """The rows of results.json, for the observer's molecules. `manifest` is the model's."""
    rows, estimates = [], [sample.estimate() for sample in samples]
    for index, structure in enumerate(observer.structures):
        molecule, observed = structure.molecule, observer.result(index)
        observed["warnings"] += force_warnings(manifest, molecule) if "forces" in observed else []
        observed["warnings"] += mean_field_warnings(structure)
        if index:
            observed["warnings"] += curve_warnings(observer.structures[index - 1], structure)
        if isinstance(structure, GuidedStructure) and structure.space.orbitals:
            observed["active_space"] = structure.space._asdict()
        if manifest.settings.system.states:
            add_excitations(estimates[index - molecule.state : index + 1], observed)
        rows.append(judge.result(molecule, samples[index], strays[index], observed))
    return rows


def measured_results(
    sampling: Sampling,
    manifest: Manifest,
    judge: Judge,
    about: dict[str, Any],
    unfinished: Unfinished,
    deadline: Deadline | None = None,
) -> Results:
    """Samples, from where `unfinished` stands, and returns what results.json will hold."""
    with Interrupts() as interrupts:
        sampling.measure(manifest.settings.evaluate, deadline, unfinished, interrupts)
    strays = count_strays(sampling.programs.structures, sampling.chains)
    rows = judged_rows(judge, manifest, sampling.samples, sampling.observer, strays)
    for place, row in enumerate(rows, start=1):
        if manifest.settings.observables.density:
            row |= {kind: cube_path(place, row["name"], kind) for kind in density.KINDS}
    head = results_head(manifest, sampling.programs, sampling.seed)
    return head | about | {"fingerprint": unfinished.fingerprint, "molecules": rows}


def results_head(manifest: Manifest, programs: WalkerPrograms, seed: int) -> dict[str, Any]:
    """The fields of results.json that say what was sampled, and where."""
    network = manifest.settings.network.network_type
    hardware = programs.hardware.about()
    return {"network": network, "backend": programs.backend.name, **hardware, "seed": seed}


def open_outcome(
    manifest: Manifest, params: Params, walkers: int
) -> tuple[Results | None, Unfinished]:
    """What a run's folder holds of its closing measurement, finished and unfinished."""
    log, mark = manifest.settings.log, fingerprint(manifest, params, walkers)
    out = Path(log.save_path)
    found = stored_results(out), Unfinished(out, mark, log.save_frequency)
    wait_for_hosts()  # every host has read the folder before one writes to it
    return found


def close_training(
    sampling: Sampling,
    manifest: Manifest,
    judge: Judge,
    about: dict[str, Any],
    deadline: Deadline | None = None,
) -> Results:
    """The evaluation that ends a training. Returns what the run's results.json then holds."""
    settings, out = manifest.settings, Path(manifest.settings.log.save_path)
    stored, unfinished = open_outcome(manifest, sampling.params, sampling.programs.plan.walkers)
    if stored and answers(stored, unfinished.fingerprint, settings.evaluate.targets):
        return show_stored(stored, out)
    results = measured_results(sampling, manifest, judge, about, unfinished, deadline)
    kept = stored if stored and outweighs(stored, results) else None
    if is_writer():
        save_results(place_outcome(out, bool(kept)), results, sampling.samples, sampling.observer)
    unfinished.discard()
    return kept or results


def place_outcome(run: Path, outweighed: bool) -> Path:
    """The folder for a run's new outcome. Whichever of two gives way goes under `set_aside`."""
    aside = set_aside(run, stored=not outweighed)
    if aside and outweighed:
        _log.warning("%s has more samples of these weights, and stays.", run / folder.RESULTS)
        return aside
    if aside:
        _log.info("The earlier results are kept in %s", aside)
    return run


def save_results(
    out: Path, results: Results, samples: Sequence[Accumulator], observer: Observer | None = None
) -> None:
    for index, row in enumerate(results["molecules"]):
        for field, cube in observer.cubes(index).items() if observer else ():
            write_cube(out / row[field], cube)
    write_results(out, results, samples)
    print(results_table(results), flush=True)
    _log.info("Saved %s", out / folder.RESULTS)


def show_stored(results: Results, out: Path) -> Results:
    _log.warning("%s holds this very evaluation, so it is not repeated.", out / folder.RESULTS)
    if is_writer():
        print(results_table(results), flush=True)
    return results
