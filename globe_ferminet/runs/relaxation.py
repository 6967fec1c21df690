"""`relax`: trains on a cloud of geometries that follows the forces, and measures the minimum."""

import dataclasses
import logging
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, moved
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.networks import registry
from globe_ferminet.observables.forces import Forces
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.pretraining.hartree_fock import check_basis
from globe_ferminet.pretraining.stiffness import hartree_fock_hessian
from globe_ferminet.relaxing.minimum import describe_minimum
from globe_ferminet.relaxing.search import PLACES, Measured, Search
from globe_ferminet.reports.console import Progress
from globe_ferminet.reports.relaxation_table import relaxation_table
from globe_ferminet.runs.budget import Phase, agreed_seconds
from globe_ferminet.runs.evaluation import save_results
from globe_ferminet.runs.resuming import Start
from globe_ferminet.runs.survey import Survey
from globe_ferminet.runs.training import Training, run_in_folder
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.relaxed import GEOMETRY, write_relaxation
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Stream, random_stream
from globe_ferminet.vmc.statistics import format_energy, pooled
from globe_ferminet.vmc.step import StepReport

_log = logging.getLogger(__name__)
_REDRAW, _EARLY_MOVE, _LATE_MOVE, _EARLY = 10, 20, 60, 240  # training steps
_GLANCE = 6  # steps of forces for a move during training
_SETTLING = 6  # rounds of moves
_APPROACHES = 5
_APPROACH_SHARE, _CENTRE_SHARE = 0.06, 0.6  # of the closing steps, and of those that are then left


def relax_run(
    settings: Settings, molecules: Sequence[Molecule], backend: Backend
) -> dict[str, Any]:
    if len(molecules) != 1 or len(molecules[0].symbols) < 2:
        raise InputError(
            "`relax` takes one geometry of at least two atoms. Give such a file alone."
        )
    if not registry.lookup(settings.network.network_type).globe:
        raise InputError(
            f"The network {settings.network.network_type!r} has no Globe, so it cannot follow a "
            "geometry. Use globe_moon."
        )
    if settings.observables.differences or settings.evaluate.error:
        raise InputError(
            "`relax` cannot honour observables.differences or evaluate.error. Leave them out, and "
            "use `evaluate` on the finished run."
        )
    settings = with_values(settings, {"observables.forces": True})
    return run_in_folder(settings, molecules, backend, Relaxation)


class Relaxation(Training):
    evaluation_share = 0.4

    def __init__(self, out: Path, start: Start, backend: Backend, began: float) -> None:
        [molecule], settings = start.manifest.molecules, start.manifest.settings
        self.start = settings.network.structure(molecule)
        check_basis(self.start, settings.pretrain.basis)
        self.search = (
            Search(**start.checkpoint.section("search"))
            if start.checkpoint and start.resumed
            else Search.starting_at(self.start.coords)
        )
        super().__init__(out, start, backend, began)
        if self.programs.plan.rounds > 1:
            raise InputError(
                f"`relax` trains on {PLACES} geometries at once. Raise molecules_per_step or "
                "batch_size."
            )
        self.survey = Survey(self.programs, self.observer, self.chains)
        self._check: Callable[[], None] = lambda: None
        self._note_centre()

    def first_structures(self) -> list[Structure]:
        return [*map(self.start.moved_to, self.search.cloud)]

    def _note_centre(self) -> None:
        centre = self.start.moved_to(self.search.centre).molecule
        anchor = folder.Anchor(self.start.molecule, centre)
        self.manifest = dataclasses.replace(self.manifest, molecules=[centre], anchor=anchor)

    def prepare(self) -> None:
        super().prepare()
        self.observer.prepare(self.params, self.chains)

    def save(self, **more: Any) -> None:
        super().save(search=vars(self.search))
        self._note_centre()
        if is_writer():
            folder.write_manifest(self.out, self.manifest)

    def step(self, rng: np.random.Generator, time_left: float | None) -> StepReport:
        step = self.position.step
        if step and step % _REDRAW == 0:
            cloud_rng = random_stream(self.position.seed, Stream.CLOUD, step)
            if step % (_EARLY_MOVE if step < _EARLY else _LATE_MOVE) == 0:
                self._approach(_GLANCE, cloud_rng)
            self.search.draw_cloud(cloud_rng)
            self.survey.go_to(self.params, self.first_structures(), cloud_rng, rounds=1)
        report = super().step(rng, time_left)
        moments = pooled(report.moments)
        return StepReport([0], moments, report.accepted.mean(keepdims=True), report.updated)

    def _forces(
        self, points: Sequence[np.ndarray], steps: int, rng: np.random.Generator, title: str = ""
    ) -> list[Measured]:
        self.survey.go_to(self.params, [*map(self.start.moved_to, points)], rng, _SETTLING)
        if title:
            with Progress(title, steps) as progress:

                def after_step() -> None:
                    self._check()
                    progress.advance()

                self.survey.measure(self.params, steps, rng, after_step)
        else:
            self.survey.measure(self.params, steps, rng)
        forces = self.observer.observables["forces"]
        assert isinstance(forces, Forces)
        return [
            Measured(mean, forces.tallies[k].covariance(slopes))
            for k, (mean, slopes) in enumerate(map(forces.in_frame, range(len(points))))
        ]

    def _advance(self, forces: Measured) -> None:
        here, before = self.start.moved_to(self.search.centre), self.search.centre
        basis = self.settings.pretrain.basis
        self.search.advance(forces, hartree_fock_hessian(here, self.search.modes, basis))
        largest = np.abs(forces.mean).argmax()
        _log.info(
            "Largest force %s Ha/bohr; moved %.4f bohr.",
            format_energy(abs(forces.mean[largest]), np.sqrt(forces.covariance[largest, largest])),
            np.linalg.norm(self.search.centre - before),
        )

    def _approach(self, steps: int, rng: np.random.Generator, title: str = "") -> bool:
        """Whether the forces were within their noise, and that of the step before."""
        [forces] = self._forces([self.search.centre], steps, rng, title)
        along = forces.times(self.search.modes)
        self._advance(forces)
        return along.within_noise(along.covariance)

    def _closing_steps(self, phase: Phase | None, rng: np.random.Generator) -> int:
        if not phase:
            return self.settings.evaluate.steps
        self._forces([self.search.centre], 1, rng)  # it may still be compiling
        began = time.monotonic()
        self.survey.measure(self.params, 2 * _GLANCE, rng)
        return int(phase.seconds_left() * 2 * _GLANCE / max(agreed_seconds(began), 0.01))

    def _hessian_rows(self, steps: int, rng: np.random.Generator) -> list[Measured]:
        """Central differences of the forces along each mode."""
        search = self.search
        rows: list[Measured] = []
        for mode in search.modes.T:
            shift = search.probe * mode.reshape(-1, 3)
            title = f"frequencies, mode {len(rows) + 1} of {search.modes.shape[1]}:"
            points = [search.centre - shift, search.centre + shift]
            back, forth = self._forces(points, steps, rng, title)
            change = Measured(back.mean - forth.mean, back.covariance + forth.covariance)
            rows.append(change.times(search.modes / (2 * search.probe)))
        return rows

    def evaluate(self) -> dict[str, Any]:
        """At frozen weights. It saves no checkpoint, so a run that stops here repeats all of it."""
        rng = random_stream(self.position.seed, Stream.EVALUATION)
        search, trained = self.search, dataclasses.replace(self.search)
        with Interrupts() as interrupts:
            self._check = interrupts.check
            left = self._closing_steps(self.budget.evaluation() if self.budget else None, rng)
            steps = max(round(_APPROACH_SHARE * left), _GLANCE)
            for _ in range(_APPROACHES):
                left -= steps
                if settled := self._approach(steps, rng, "approach"):
                    break
            here = self.start.moved_to(search.centre)
            steps = max(round(_CENTRE_SHARE * left), _GLANCE)
            [forces] = self._forces([here.coords], steps, rng, "minimum")
            about = {"backend": self.programs.backend.name, "seed": self.position.seed}
            [measured] = save_results(
                self.manifest, self.survey.energies, self.observer, self.out, **about | self.about()
            )["molecules"]
            self._advance(forces)
            modes = search.modes
            rows = self._hessian_rows(max((left - steps) // modes.shape[1], _GLANCE), rng)
        minimum = describe_minimum(here, modes, forces, rows)
        return self._conclude(minimum, measured, settled and trained.covers(search.centre))

    def _conclude(
        self, minimum: dict[str, Any], measured: dict[str, Any], converged: bool
    ) -> dict[str, Any]:
        relaxed = moved(self.start.molecule, np.array(minimum["coords_bohr"]))
        warnings = []
        if not converged:
            warnings.append(
                "the forces never came within their noise where the model has trained, so this is "
                "no minimum; raise --minutes or optim.iterations, and run the command again"
            )
        if minimum["frequencies"][0] < -2 * minimum["frequencies_error"][0]:
            warnings.append(
                "a frequency is imaginary, so this is a saddle; start again from a less symmetric "
                "geometry"
            )
        energy = {"energy": measured["energy"], "energy_error": measured["error"]}
        result = relaxed.to_json() | energy | minimum
        result |= {"converged": converged, "warnings": warnings + measured["warnings"]}
        if is_writer():
            print(f"\n{relaxation_table(result | {'warnings': warnings})}", flush=True)
            folder.write_manifest(self.out, dataclasses.replace(self.manifest, molecules=[relaxed]))
            write_relaxation(self.out, result)
            _log.info("Saved %s", self.out / GEOMETRY)
        return result
