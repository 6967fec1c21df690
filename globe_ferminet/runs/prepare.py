"""From a manifest and molecules to the trial wave function and the compiled functions on it.

Every driver calls `prepare`, and solves the draft that it gets once nothing else can be refused.
"""

import contextlib
import dataclasses
import logging
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from globe_ferminet.chemistry.formulas import readable_formula, readable_name
from globe_ferminet.chemistry.molecule import Molecule, charge_and_spin
from globe_ferminet.chemistry.states import state_count
from globe_ferminet.console import Progress
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.measurement.observables.differences import neighbouring_pairs
from globe_ferminet.networks.ansatz import Ansatz, TrainableAnsatz, Trial
from globe_ferminet.networks.system import shape_of
from globe_ferminet.optimisers.choice import make_optimiser
from globe_ferminet.parallel.buckets import Plan, make_plan
from globe_ferminet.results.advice import log_limits_of_the_network
from globe_ferminet.runs import runtime
from globe_ferminet.runs.references import solve_mean_fields
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.sampling.memory import check_memory
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.settings.hamiltonian import describe_hamiltonian, under_hamiltonian
from globe_ferminet.settings.keys import Settings
from globe_ferminet.settings.resolve import resolve_evaluation
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.mean_fields import MeanFieldFolder, Stored, reference_in
from globe_ferminet.structures.neighbours import same_system
from globe_ferminet.structures.structure import Structure

_log = logging.getLogger(__name__)
_WORTH_A_BAR = 200  # molecules


class Draft(NamedTuple):
    """A trial wave function before PySCF has solved its `problems`, if it has any."""

    network: TrainableAnsatz
    structures: list[Structure]
    places: Sequence[int]
    params: dict[str, np.ndarray]
    problems: list[Problem]

    def solve(
        self, stored: Stored, own: MeanFieldFolder | None = None, alone: bool = False
    ) -> Trial[TrainableAnsatz]:
        """Solves the problems and returns the trial wave function. See `solve_mean_fields`."""
        entries = solve_mean_fields(self.problems, stored, own, alone)
        references = [reference_in(entries[problem.key], problem) for problem in self.problems]
        return Trial(self.network, references or self.structures, self.places, self.params)


def prepare(
    manifest: Manifest, checkpoint: Checkpoint | None, molecules: Sequence[Molecule] | None = None
) -> Draft:
    """For the manifest's own molecules, or for others. Refuses those that it cannot describe."""
    settings, family = manifest.settings, manifest.settings.network.family
    places: Sequence[int] = range(len(manifest.molecules))
    if molecules is None:
        molecules = manifest.molecules
    else:
        molecules = under_hamiltonian(settings.system, molecules)
        places = places_in_training(manifest, molecules)
    structures = []
    many = len(molecules) >= _WORTH_A_BAR
    with Progress("setting up", len(molecules)) if many else contextlib.nullcontext() as progress:
        for molecule in molecules:
            structures.append(manifest.structure(molecule))
            if progress:
                progress.advance()
    stored = checkpoint.section("params") if checkpoint else {}
    params = {name: array.astype(settings.precision) for name, array in stored.items()}
    problems = family.problems(structures, settings.system)
    return Draft(manifest.network(), structures, places, params, problems)


def open_frozen(run: Path, overrides: Mapping[str, Any]) -> tuple[Manifest, Checkpoint]:
    """A run's manifest, with the settings of an evaluation, and its newest checkpoint."""
    manifest, checkpoint = folder.read_run(run)
    settings = resolve_evaluation(manifest.settings, overrides)
    return dataclasses.replace(manifest, settings=settings), checkpoint


def unconfirmed_species(manifest: Manifest, molecules: Sequence[Molecule]) -> list[Molecule]:
    """The molecules whose formula, charge and spin the user has not trained the model on."""
    known = set() if manifest.shipped else {m.species for m in manifest.molecules}
    return [m for m in molecules if m.species not in known]


def places_in_training(manifest: Manifest, molecules: Sequence[Molecule]) -> list[int]:
    """Each molecule's index in the training set, or 0 with Globe. Refuses unsupported ones."""
    for molecule in molecules:
        if unseen := sorted(set(molecule.symbols) - set(manifest.elements)):
            raise InputError(
                f"{molecule.name!r} contains {', '.join(unseen)}, and the model has only seen "
                f"{', '.join(manifest.elements)}. Train a model on molecules with these elements."
            )
    kind = manifest.settings.network.network_type
    if manifest.settings.network.family.transfers:
        return [0] * len(molecules)
    places = []
    for molecule in molecules:
        matches = [i for i, known in enumerate(manifest.molecules) if same_system(known, molecule)]
        if not matches:
            raise InputError(
                f"The network {kind!r} has no Globe, so it only knows the molecules that it was "
                f"trained on, and {molecule.name!r} is new. Train globe_moon to transfer."
            )
        places.append(matches[0])
    return places


def checked_plan(
    network: Any, structures: Sequence[Structure], settings: Settings, training: bool = False
) -> Plan:
    """The batch plan. It refuses a job that cannot run; an active space only enlarges a job."""
    hardware = runtime.start_runtime(settings)
    devices, states = hardware.mesh.size, state_count(one.molecule for one in structures)
    if settings.batch_size < 2 * devices * states:
        raise InputError(
            f"batch_size must be at least {2 * devices * states}: two walkers for each device"
            f"{' and state' * (states > 1)}."
        )
    shapes = [shape_of(structure) for structure in structures]
    plan = make_plan(shapes, settings.batch_size, settings.molecules_per_step, devices, states)
    if settings.observables.differences:
        neighbouring_pairs(structures)
    samples, optim = plan.molecules_per_step * plan.walkers, settings.optim
    optimiser = make_optimiser(network.layouts(plan.shape), optim, samples) if training else None
    needs = (optimiser.packing, optim.optimizer == "spring") if optimiser else ()
    check_memory(network, plan, settings.walkers, hardware, *needs)
    return plan


def make_programs(
    trial: Trial[Ansatz], settings: Settings, backend: Backend, training: bool = False
) -> WalkerPrograms:
    plan = checked_plan(trial.network, trial.structures, settings, training)
    return WalkerPrograms(trial, plan, backend, settings.walkers, runtime.start_runtime(settings))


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
    log_limits_of_the_network(settings, [one.molecule for one in programs.structures])
