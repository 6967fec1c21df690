"""`evaluate`: energies from a run's frozen weights, on its own molecules or on new ones."""

import contextlib
import itertools
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.chemistry.structure import make_structure
from globe_ferminet.errors import InputError
from globe_ferminet.networks.scope import Params
from globe_ferminet.parallel.hosts import DistributedSettings, is_writer
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.reports import console
from globe_ferminet.reports.results_table import results_table
from globe_ferminet.runs import runtime
from globe_ferminet.runs.assembly import describe, fresh_chains, make_programs, stored_chains
from globe_ferminet.runs.budget import Phase
from globe_ferminet.runs.frozen_sampling import measure
from globe_ferminet.runs.model import network_for, places_in_training
from globe_ferminet.settings.hamiltonian import (
    under_hamiltonian,
)
from globe_ferminet.settings.keys import (
    DebugSettings,
    Settings,
    flat_settings,
    with_values,
)
from globe_ferminet.storage import folder
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.results import collect_results, write_results
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.memory import check_memory
from globe_ferminet.vmc.walker_programs import WalkerPrograms

_log = logging.getLogger(__name__)
_ADJUSTABLE = (
    "batch_size", "molecules_per_step", "precision", "mcmc.", "evaluate.", "distributed.",
    "debug.seed", "debug.deterministic", "optim.laplacian", "optim.max_vmap_batch_size",
    "system.pp.points", "system.pp.spheres",
)  # fmt: skip


def measure_and_save(
    programs: WalkerPrograms,
    params: Params,
    chains: Chains,
    settings: Settings,
    seed: int,
    out: Path,
    phase: Phase | None = None,
    **about: Any,
) -> dict[str, Any]:
    with Interrupts() as interrupts:
        samples = measure(
            programs, params, chains, settings.evaluate, seed, interrupts.check, phase
        )
    results = collect_results(
        [structure.molecule for structure in programs.structures],
        samples,
        backend=programs.backend.name,
        network=settings.network.network_type,
        seed=seed,
        **about,
    )
    if is_writer():
        print(results_table(results), flush=True)
        write_results(out, results, samples)
        _log.info("Saved %s", out / folder.RESULTS)
    return results


def evaluate_run(
    run: Path,
    molecules: Sequence[Molecule] | None,
    overrides: Mapping[str, Any],
    out: Path | None,
    backend: Backend,
) -> dict[str, Any]:
    manifest, checkpoint = folder.read_run(run)
    for key in overrides:
        if key not in flat_settings(manifest.settings) or not key.startswith(_ADJUSTABLE):
            raise InputError(f"An evaluation cannot set {key}. It takes {', '.join(_ADJUSTABLE)}.")
    # The training's seed would repeat its evaluation, and its hosts may be gone.
    fresh = flat_settings(DebugSettings(), "debug.") | flat_settings(
        DistributedSettings(), "distributed."
    )
    settings = with_values(manifest.settings, fresh | dict(overrides))
    if out and (out / folder.RESULTS).exists() and (out / folder.CONFIG).exists():
        raise InputError(
            f"{out} is a run, and its {folder.RESULTS} would be lost. Choose another --out."
        )
    own = [make_structure(molecule) for molecule in manifest.molecules]
    chosen = (
        manifest.molecules
        if molecules is None
        else under_hamiltonian(settings.system, molecule_set(molecules))
    )
    indices = places_in_training(manifest, chosen)
    structures = own if molecules is None else [make_structure(molecule) for molecule in chosen]
    programs = make_programs(network_for(settings, own), structures, settings, backend, indices)
    check_memory(programs)

    seed = runtime.choose_seed(settings)
    if molecules is None:
        chains = stored_chains(programs, checkpoint)
        chains.resize(programs.plan.walkers)
    else:
        chains = fresh_chains(programs, seed)
    params = programs.hardware.put(
        {k: v.astype(settings.precision) for k, v in checkpoint.section("params").items()}
    )
    out = out or next(
        p for n in itertools.count(1) if not (p := run / "evaluations" / str(n)).exists()
    )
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
        about = {"run": str(run.resolve()), "training_steps": checkpoint.record["step"]}
        return measure_and_save(programs, params, chains, settings, seed, out, **about)
