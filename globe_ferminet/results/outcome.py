"""Turns samples into judged results, shows them, and stores them without losing earlier ones."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from globe_ferminet.mean_field.bounds import Bounds, bounds_of
from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.measurement.resumable import Sampling
from globe_ferminet.measurement.survey import Survey
from globe_ferminet.measurement.unfinished import Unfinished, read_snapshot
from globe_ferminet.networks.scope import Params
from globe_ferminet.parallel.deadlines import Deadline
from globe_ferminet.parallel.hosts import is_writer, wait_for_hosts
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.parallel.solver_threads import solve_each
from globe_ferminet.results.advice import force_warnings
from globe_ferminet.results.excitations import add_excitations
from globe_ferminet.results.table import results_table
from globe_ferminet.results.verdict import Judge
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage import folder
from globe_ferminet.storage.cubes import cube_paths, write_cube
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.outcome_files import (
    put_in_place,
    refuse_taken_names,
    set_aside,
    staging,
)
from globe_ferminet.storage.relaxed import write_relaxation
from globe_ferminet.storage.results import (
    Results,
    answers,
    outweighs,
    stored_results,
    write_results,
)
from globe_ferminet.structures.structure import Structure

_log = logging.getLogger(__name__)


def judged_rows(
    judge: Judge,
    survey: Survey,
    warnings: Callable[[int], Sequence[str]] = lambda _: (),
    bounds: Sequence[Bounds] = (),
) -> list[dict[str, Any]]:
    """The rows of results.json, for the survey's molecules.

    `warnings` gives those of each molecule's sampling. `bounds` are found here unless given.
    """
    structures, samples, strays = survey.observer.structures, survey.samples, survey.strays()
    rows, estimates = [], [sample.estimate() for sample in samples]
    bounds = bounds or _find_bounds(structures)
    for index, structure in enumerate(structures):
        molecule, observed = structure.molecule, survey.observer.result(index)
        findings = structure.findings(structures[index - 1] if index else None)
        of_forces = force_warnings(judge.manifest, molecule) if "forces" in observed else []
        findings["warnings"][:0] = *observed["warnings"], *warnings(index), *of_forces
        observed |= findings
        if judge.manifest.settings.system.states:
            add_excitations(estimates[index - molecule.state : index + 1], observed)
        rows.append(judge.result(molecule, samples[index], strays[index], observed, bounds[index]))
    return rows


def _find_bounds(structures: Sequence[Structure]) -> list[Bounds]:
    return solve_each("Hartree-Fock", bounds_of, structures, [one.molecule for one in structures])


def measured_results(
    sampling: Sampling,
    judge: Judge,
    about: dict[str, Any],
    unfinished: Unfinished,
    deadline: Deadline | None = None,
) -> Results:
    """Samples, from where `unfinished` stands, and returns what results.json will hold."""
    manifest = judge.manifest
    bounds = _find_bounds(sampling.programs.structures)  # first, so that stopping loses no sample
    try:
        with Interrupts() as interrupts:
            sampling.measure(manifest.settings.evaluate, deadline, unfinished, interrupts)
    except (KeyboardInterrupt, SystemExit):
        _say_how_to_finish(sampling.samples, manifest.settings, about)
        raise
    rows = judged_rows(judge, sampling, sampling.warnings, bounds)
    for place, row in enumerate(rows, start=1):
        row |= cube_paths(place, row["name"]) if manifest.settings.observables.density else {}
    head = results_head(manifest, sampling.programs, sampling.seed)
    return head | about | {"fingerprint": unfinished.fingerprint, "molecules": rows}


def _say_how_to_finish(
    samples: Sequence[Accumulator], settings: Settings, about: dict[str, Any]
) -> None:
    counts = [len(sample.steps) for sample in samples]
    if max(counts, default=0) < 2:
        return
    steps, targets = max(min(counts), 2), settings.evaluate.targets
    if "run" in about:
        change = f"--steps {steps}" + " and no error to reach" * bool(targets)
    else:
        keys = {"evaluate.steps": steps} | {f"evaluate.{name}": 0 for name in targets}
        if timed := not settings.planned_steps and about["training_steps"]:
            keys["optim.iterations"] = about["training_steps"]
        change = " ".join(f"--config.{key}={value}" for key, value in keys.items())
        change += " in place of its time limit" if timed else ""
    if min(counts) >= 2:
        _log.info("To finish with the samples so far, run it with %s.", change)
    else:
        _log.info("Some molecules have no samples yet. To finish soonest, run it with %s.", change)


def results_head(manifest: Manifest, programs: WalkerPrograms, seed: int) -> dict[str, Any]:
    """The fields of results.json that say what was sampled, and where."""
    network = manifest.settings.network.network_type
    hardware = programs.hardware.about()
    return {"network": network, "backend": programs.backend.name, **hardware, "seed": seed}


def outcome_names(manifest: Manifest) -> list[str]:
    """The files that a measurement of the manifest's molecules will write."""
    names = [folder.RESULTS, folder.STEP_ENERGIES]
    for place, molecule in enumerate(manifest.molecules, start=1):
        if manifest.settings.observables.density:
            names += cube_paths(place, molecule.name).values()
    return names


def refuse_blocked_run(manifest: Manifest, further: Sequence[str] = ()) -> None:
    """Before any work: refuses a run's folder in which a user's file is in the way."""
    out, folders = Path(manifest.settings.log.save_path), [folder.CHECKPOINTS, folder.MEAN_FIELDS]
    log = [] if folder.is_ours(out) else [folder.LOG]
    refuse_taken_names(out, [*outcome_names(manifest), *further, *log], folders)
    read_snapshot(out)


def open_outcome(
    manifest: Manifest, params: Params, walkers: int
) -> tuple[Results | None, Unfinished]:
    """What a run's folder holds of its closing measurement, finished and unfinished."""
    out = Path(manifest.settings.log.save_path)
    found = stored_results(out), Unfinished(out, manifest, params, walkers)
    wait_for_hosts()  # every process has read the folder before one writes to it
    return found


def close_training(
    sampling: Sampling,
    judge: Judge,
    about: dict[str, Any],
    deadline: Deadline | None = None,
) -> Results:
    """The evaluation that ends a training. Returns what the run's results.json then holds."""
    manifest = judge.manifest
    settings, out = manifest.settings, Path(manifest.settings.log.save_path)
    stored, unfinished = open_outcome(manifest, sampling.params, sampling.programs.plan.walkers)
    if stored and answers(stored, unfinished.fingerprint, settings.evaluate.targets):
        return show_stored(stored, out)
    results = measured_results(sampling, judge, about, unfinished, deadline)
    kept = stored if stored and outweighs(stored, results) else None
    if is_writer():
        save_results(out, results, sampling.samples, sampling.observer, outweighed=bool(kept))
    unfinished.discard()
    return kept or results


def save_results(
    out: Path,
    results: Results,
    samples: Sequence[Accumulator],
    observer: Observer | None = None,
    relaxation: dict[str, Any] | None = None,
    outweighed: bool = False,
) -> Path:
    """Saves results, and returns their folder. In a run, the outcome that loses is set aside."""
    with staging(out) as staged:
        for index, row in enumerate(results["molecules"]):
            for field, cube in observer.cubes(index).items() if observer else ():
                write_cube(staged / row[field], cube)
        if relaxation:
            write_relaxation(staged, relaxation)
        write_results(staged, results, [sample.steps for sample in samples])
        if outweighed:
            _log.warning(
                "%s has more samples of these parameters, and stays.", out / folder.RESULTS
            )
            out = set_aside(staged, out)
        elif aside := put_in_place(staged, out, keep_earlier=folder.is_ours(out)):
            _log.info("The earlier results are kept in %s", aside)
    print(results_table(results), flush=True)
    _log.info("Saved %s", out / folder.RESULTS)
    return out


def show_stored(results: Results, out: Path) -> Results:
    _log.warning("%s holds this very evaluation, so it is not repeated.", out / folder.RESULTS)
    if is_writer():
        print(results_table(results), flush=True)
    return results
