"""Builds the programs and the walkers that training and evaluation share."""

import logging
from collections.abc import Sequence

from globe_ferminet.chemistry.formulas import readable_formula, readable_name
from globe_ferminet.chemistry.molecule import Molecule, charge_and_spin
from globe_ferminet.chemistry.states import state_count
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.networks.ansatz import Ansatz
from globe_ferminet.networks.system import shape_of
from globe_ferminet.parallel.buckets import make_plan
from globe_ferminet.reports.console import Progress
from globe_ferminet.runs import runtime
from globe_ferminet.runs.advice import warn_of_distant_fragments
from globe_ferminet.settings.hamiltonian import describe_hamiltonian
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Chains, Stream, random_stream, start_chains
from globe_ferminet.vmc.walker_programs import WalkerPrograms

_log = logging.getLogger(__name__)
_WORTH_A_BAR = 200  # molecules


def make_structures(manifest: Manifest, molecules: Sequence[Molecule]) -> list[Structure]:
    if len(molecules) < _WORTH_A_BAR:
        return [*map(manifest.structure, molecules)]
    structures = []
    with Progress("setting up", len(molecules)) as progress:
        for molecule in molecules:
            structures.append(manifest.structure(molecule))
            progress.advance()
    return structures


def make_programs(
    network: Ansatz,
    structures: Sequence[Structure],
    settings: Settings,
    backend: Backend,
    indices: Sequence[int] | None = None,
) -> WalkerPrograms:
    hardware = runtime.start_runtime(settings)
    devices, states = hardware.mesh.size, state_count(one.molecule for one in structures)
    if settings.batch_size < 2 * devices * states:
        raise InputError(
            f"batch_size must be at least {2 * devices * states}: two walkers for each device"
            f"{' and state' * (states > 1)}."
        )
    shapes = [shape_of(structure) for structure in structures]
    plan = make_plan(shapes, settings.batch_size, settings.molecules_per_step, devices, states)
    return WalkerPrograms(network, structures, plan, backend, settings.walkers, hardware, indices)


def fresh_chains(programs: WalkerPrograms, seed: int, count: int | None = None) -> Chains:
    mcmc, rng = programs.settings.mcmc, random_stream(seed, Stream.WALKERS)
    count = count or programs.plan.walkers
    return start_chains(
        programs.structures, count, mcmc.init_width, mcmc.move_width, rng, programs.hardware.dtype
    )


def stored_chains(
    programs: WalkerPrograms, checkpoint: Checkpoint, section: str = "chains"
) -> Chains:
    chains = Chains(**checkpoint.section(section))
    chains.walkers = chains.walkers.astype(programs.hardware.dtype)
    return chains


def describe(programs: WalkerPrograms, settings: Settings) -> None:
    source = (
        "FermiNet's"
        if programs.backend.name == "ferminet"
        else "built in (FermiNet is not installed)"
    )
    _log.info("Backend %s: the sampler and the Hamiltonian are %s.", programs.backend.name, source)
    hardware = programs.hardware.about()
    _log.info("Platform %s, device %s.", hardware["platform"], hardware["device"])
    for m in {one.molecule.name: one.molecule for one in programs.structures[:20]}.values():
        _log.info("%s: %s, %s", readable_name(m), readable_formula(m.symbols), charge_and_spin(m))
    if pseudo := sorted({s for one in programs.structures for s in one.molecule.pseudopotentials}):
        _log.info(
            "With %s, energies are those of the valence electrons.", describe_hamiltonian(pseudo)
        )
    plan = programs.plan
    _log.info(
        "%d molecule(s) in %d shape(s); each step takes %d with %d walkers each, on %d device(s).",
        *(len(programs.structures), len(plan.buckets), plan.molecules_per_step, plan.walkers),
        programs.hardware.mesh.size,
    )
    warn_of_distant_fragments(settings, [one.molecule for one in programs.structures])
