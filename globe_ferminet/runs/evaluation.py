"""`evaluate`: measurements with a run's frozen weights, on its own molecules or on new ones."""

import contextlib
import dataclasses
import itertools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.errors import InputError
from globe_ferminet.networks.scope import Params
from globe_ferminet.observables.observer import Observer
from globe_ferminet.parallel.hosts import DistributedSettings, is_writer
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.reports import console
from globe_ferminet.reports.results_table import results_table
from globe_ferminet.runs import runtime
from globe_ferminet.runs.advice import doubts_about_coverage, doubts_about_forces, warn_of_coverage
from globe_ferminet.runs.assembly import describe, fresh_chains, make_programs, stored_chains
from globe_ferminet.runs.budget import Phase
from globe_ferminet.runs.frozen_sampling import measure
from globe_ferminet.runs.model import places_in_training, trained_network
from globe_ferminet.settings.hamiltonian import (
    under_hamiltonian,
)
from globe_ferminet.settings.keys import (
    DebugSettings,
    flat_settings,
    with_values,
)
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.files import file_name
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.results import collect_results, write_results
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.memory import check_memory
from globe_ferminet.vmc.statistics import Accumulator
from globe_ferminet.vmc.walker_programs import WalkerPrograms

_log = logging.getLogger(__name__)
_ADJUSTABLE = (
    "batch_size", "molecules_per_step", "precision", "mcmc.", "evaluate.", "distributed.",
    "debug.seed", "debug.deterministic", "optim.laplacian", "optim.max_vmap_batch_size",
    "system.pp.points", "system.pp.spheres", "observables.",
)  # fmt: skip


def measure_and_save(
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    manifest: Manifest,
    seed: int,
    out: Path,
    observer: Observer | None = None,
    phase: Phase | None = None,
    **about: Any,
) -> dict[str, Any]:
    settings = manifest.settings
    observer = observer or Observer(programs, settings.observables)
    with Interrupts() as interrupts:
        samples = measure(
            programs, params, chains, settings.evaluate, seed, interrupts.check, observer, phase
        )
    return save_results(
        manifest, samples, observer, out, backend=programs.backend.name, seed=seed, **about
    )


def save_results(
    manifest: Manifest, samples: Sequence[Accumulator], observer: Observer, out: Path, **about: Any
) -> dict[str, Any]:
    molecules = [structure.molecule for structure in observer.structures]
    observed = [*map(observer.result, range(len(molecules)))]
    for molecule, fields in zip(molecules, observed, strict=True):
        fields["warnings"] += doubts_about_forces(manifest, molecule) if "forces" in fields else []
        fields["warnings"] += doubts_about_coverage(manifest, molecule)
    network = manifest.settings.network.network_type
    results = collect_results(molecules, samples, observed, network=network, **about)
    if is_writer():
        print(results_table(results), flush=True)
        write_results(out, results, samples)
        _log.info("Saved %s", out / folder.RESULTS)
    return results


def open_frozen(run: Path, overrides: Mapping[str, Any]) -> tuple[Manifest, Checkpoint]:
    """With the settings of an evaluation."""
    manifest, checkpoint = folder.read_run(run)
    for key in overrides:
        if key not in flat_settings(manifest.settings) or not key.startswith(_ADJUSTABLE):
            raise InputError(f"An evaluation cannot set {key}. It takes {', '.join(_ADJUSTABLE)}.")
    # The training's seed would repeat its evaluation, and its hosts may be gone.
    fresh = flat_settings(DebugSettings(), "debug.") | flat_settings(
        DistributedSettings(), "distributed."
    )
    settings = with_values(manifest.settings, fresh | dict(overrides))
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
) -> dict[str, Any]:
    manifest, checkpoint = open_frozen(run, overrides)
    settings = manifest.settings
    if out and (out / folder.RESULTS).exists() and (out / folder.CONFIG).exists():
        raise InputError(
            f"{out} is a run, and its {folder.RESULTS} would be lost. Choose another --out."
        )
    if manifest.shipped and molecules is None:
        raise InputError(f"{manifest.shipped} needs molecules. Name geometry files after it.")
    chosen = (
        manifest.molecules
        if molecules is None
        else under_hamiltonian(settings.system, molecule_set(molecules))
    )
    indices = places_in_training(manifest, chosen)
    warn_of_coverage(manifest, chosen)
    structures = [*map(manifest.structure, chosen)]
    programs = make_programs(trained_network(manifest), structures, settings, backend, indices)
    check_memory(programs)
    observer = Observer(programs, settings.observables)

    seed = runtime.choose_seed(settings)
    if molecules is None and not manifest.anchor:
        chains = stored_chains(programs, checkpoint)
        chains.resize(programs.plan.walkers)
    else:
        chains = fresh_chains(programs, seed)
    params = frozen_params(programs, checkpoint)
    parent = Path("runs", file_name(manifest.shipped)) if manifest.shipped else run / "evaluations"
    out = out or next(p for n in itertools.count(1) if not (p := parent / str(n)).exists())
    writer = is_writer()
    with (
        locked(out) if writer else contextlib.nullcontext(),
        console.logging_to(None, writer),
    ):
        describe(programs)
        if checkpoint.record["step"] < settings.planned_steps:
            _log.warning(
                "The run has had only %d of its %d steps.",
                checkpoint.record["step"],
                settings.optim.iterations,
            )
        programs.prepare(params, chains)
        source = manifest.shipped or str(run.resolve())
        about = {"run": source, "training_steps": checkpoint.record["step"]}
        return measure_and_save(programs, params, chains, manifest, seed, out, observer, **about)
