"""The training of a relaxation: a cloud of geometries whose centre follows the measured forces."""

import dataclasses
import logging
from collections.abc import Sequence

import numpy as np

from globe_ferminet.mean_field.stiffness import hartree_fock_hessian
from globe_ferminet.measurement.observables.forces import Forces
from globe_ferminet.measurement.survey import Survey
from globe_ferminet.moments import pooled
from globe_ferminet.parallel.hosts import from_first_host
from globe_ferminet.relaxing.search import Measured, Search
from globe_ferminet.sampling.chains import Stream, random_stream
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.structures.neighbours import Anchor
from globe_ferminet.structures.structure import Structure
from globe_ferminet.text import format_energy
from globe_ferminet.training.state import Run
from globe_ferminet.training.step import StepReport

_log = logging.getLogger(__name__)
_REDRAW, _EARLY_MOVE, _LATE_MOVE, _EARLY = 10, 20, 120, 120  # training steps
GLANCE = 6  # steps of force measurement for each move of the centre during training
SETTLING = 6  # rounds of Metropolis moves after the geometry has changed
_ROUGH_BASIS = "6-31G"  # for the Hessian that only scales the steps


class Descent:
    """Joins a run to the search for its minimum. Points are coordinates in the frame of `start`."""

    def __init__(self, run: Run, start: Structure, solved: Structure, search: Search) -> None:
        """`solved` is `start` with its reference wave function, if any. Moving it runs PySCF."""
        self.run, self.start, self._solved, self.search = run, start, solved, search
        self.survey = Survey(run.programs, run.observer, run.chains)

    def manifest(self) -> Manifest:
        """The job's manifest, with the present centre as its molecule."""
        centre = self.start.moved_to(self.search.centre).molecule
        anchor = Anchor(self.start.molecule, centre)
        return dataclasses.replace(self.run.manifest, molecules=[centre], anchor=anchor)

    def step(self, rng: np.random.Generator, time_left: float | None) -> StepReport:
        """A training step, before which the cloud is sometimes moved and drawn anew."""
        step = self.run.position.step
        if step and step % _REDRAW == 0:
            cloud_rng = random_stream(self.run.position.seed, Stream.CLOUD, step)
            if step % (_EARLY_MOVE if step < _EARLY else _LATE_MOVE) == 0:
                self.go_to([self.search.centre], cloud_rng, SETTLING)
                self.survey.extend(self.run.params, GLANCE, cloud_rng)
                self.advance(self.forces()[0])
            self.search.draw_cloud(cloud_rng)
            self.go_to(list(self.search.cloud), cloud_rng, rounds=1)
        report = self.run.step(rng, time_left)
        accepted = report.accepted.mean(keepdims=True)
        return StepReport([0], pooled(report.moments), accepted, report.updated)

    def go_to(self, points: Sequence[np.ndarray], rng: np.random.Generator, rounds: int) -> None:
        self.survey.go_to(self.run.params, [*map(self._solved.moved_to, points)], rng, rounds)

    def forces(self) -> list[Measured]:
        """The forces at each point, from what the survey has measured there."""
        forces = self.run.observer.observables["forces"]
        assert isinstance(forces, Forces)
        return [
            Measured(mean, forces.tallies[k].covariance(gradients))
            for k, (mean, gradients) in enumerate(
                map(forces.in_frame, range(len(forces.structures)))
            )
        ]

    def advance(self, forces: Measured) -> None:
        """Moves the centre along the forces that were measured there."""
        here, before = self.start.moved_to(self.search.centre), self.search.centre
        hessian = hartree_fock_hessian(here, self.search.modes, basis=_ROUGH_BASIS)
        self.search.advance(forces, from_first_host(hessian))
        largest = np.abs(forces.mean).argmax()
        _log.info(
            "Largest force %s Ha/bohr; moved %.4f bohr.",
            format_energy(abs(forces.mean[largest]), np.sqrt(forces.covariance[largest, largest])),
            np.linalg.norm(self.search.centre - before),
        )
