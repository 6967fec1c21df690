"""Builds the engine and the walkers that training and evaluation share."""

import logging
from collections.abc import Sequence

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.networks.network import WaveFunction
from globe_ferminet.networks.system import shape_of
from globe_ferminet.runs import runtime
from globe_ferminet.runs.checkpoints import Checkpoint
from globe_ferminet.runs.settings import Settings
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.batching import make_plan
from globe_ferminet.vmc.chains import Chains, Stream, random_stream, start_chains
from globe_ferminet.vmc.engine import Engine

_log = logging.getLogger(__name__)


def make_engine(
    network: WaveFunction,
    structures: Sequence[Structure],
    settings: Settings,
    backend: Backend,
    indices: Sequence[int] | None = None,
) -> Engine:
    hardware = runtime.start_runtime(settings)
    if settings.batch_size < 2 * hardware.mesh.size:
        raise InputError(
            f"batch_size must be at least {2 * hardware.mesh.size}: two walkers for each device."
        )
    shapes = [shape_of(structure) for structure in structures]
    plan = make_plan(shapes, settings.batch_size, settings.molecules_per_step, hardware.mesh.size)
    return Engine(network, structures, plan, backend, settings.engine, hardware, indices)


def fresh_chains(engine: Engine, seed: int, count: int | None = None) -> Chains:
    mcmc, rng = engine.options.mcmc, random_stream(seed, Stream.WALKERS)
    count = count or engine.plan.walkers
    return start_chains(
        engine.structures, count, mcmc.init_width, mcmc.move_width, rng, engine.hardware.dtype
    )


def stored_chains(engine: Engine, checkpoint: Checkpoint, section: str = "chains") -> Chains:
    chains = Chains(**checkpoint.section(section))
    chains.walkers = chains.walkers.astype(engine.hardware.dtype)
    return chains


def describe(engine: Engine) -> None:
    source = (
        "FermiNet's"
        if engine.backend.name == "ferminet"
        else "built in (FermiNet is not installed)"
    )
    _log.info("Backend %s: the sampler and the Hamiltonian are %s.", engine.backend.name, source)
    for structure in engine.structures[:20]:
        m = structure.molecule
        _log.info(
            "%s: %s, charge %d, spin %d (%s)", m.name, m.formula, m.charge, m.spin, m.spin_source
        )
    plan = engine.plan
    _log.info(
        "%d molecule(s) in %d shape(s); each step takes %d with %d walkers each, on %d device(s).",
        *(len(engine.structures), len(plan.buckets), plan.molecules_per_step, plan.walkers),
        engine.hardware.mesh.size,
    )
