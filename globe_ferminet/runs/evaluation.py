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
from globe_ferminet.runs import console, folder, runtime
from globe_ferminet.runs.engines import describe, fresh_chains, make_engine, stored_chains
from globe_ferminet.runs.interrupts import Interrupts
from globe_ferminet.runs.measuring import measure
from globe_ferminet.runs.memory import check_memory
from globe_ferminet.runs.model import network_for, places_in_training
from globe_ferminet.runs.results import collect_results, results_table, write_results
from globe_ferminet.runs.settings import (
    DebugSettings,
    DistributedSettings,
    Settings,
    flat_settings,
    with_values,
)
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.engine import Engine

_log = logging.getLogger(__name__)
_ADJUSTABLE = (
    "batch_size", "molecules_per_step", "precision", "mcmc.", "evaluate.", "distributed.",
    "debug.seed", "debug.deterministic", "optim.laplacian", "optim.max_vmap_batch_size",
)  # fmt: skip


def measure_and_save(
    engine: Engine,
    params: Params,
    chains: Chains,
    settings: Settings,
    seed: int,
    out: Path,
    **about: Any,
) -> dict[str, Any]:
    with Interrupts() as interrupts:
        samples = measure(engine, params, chains, settings.evaluate.steps, seed, interrupts.check)
    results = collect_results(
        [structure.molecule for structure in engine.structures],
        samples,
        backend=engine.backend.name,
        network=settings.network.network_type,
        seed=seed,
        **about,
    )
    if runtime.is_writer():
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
    chosen = manifest.molecules if molecules is None else molecule_set(molecules)
    indices = places_in_training(manifest, chosen)
    structures = own if molecules is None else [make_structure(molecule) for molecule in chosen]
    engine = make_engine(network_for(settings, own), structures, settings, backend, indices)
    check_memory(engine)

    seed = runtime.choose_seed(settings)
    if molecules is None:
        chains = stored_chains(engine, checkpoint)
        chains.resize(engine.plan.walkers)
    else:
        chains = fresh_chains(engine, seed)
    params = engine.hardware.put(
        {k: v.astype(settings.precision) for k, v in checkpoint.section("params").items()}
    )
    out = out or next(
        p for n in itertools.count(1) if not (p := run / "evaluations" / str(n)).exists()
    )
    writer = runtime.is_writer()
    with (
        folder.locked(out) if writer else contextlib.nullcontext(),
        console.logging_to(None, writer),
    ):
        describe(engine)
        if checkpoint.record["step"] < settings.optim.iterations and not settings.optim.seconds:
            _log.warning(
                "The run has had only %d of its %d steps.",
                checkpoint.record["step"],
                settings.optim.iterations,
            )
        engine.prepare(params, chains)
        about = {"run": str(run.resolve()), "training_steps": checkpoint.record["step"]}
        return measure_and_save(engine, params, chains, settings, seed, out, **about)
