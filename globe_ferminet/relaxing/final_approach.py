"""The end of a relaxation, at fixed parameters: the last moves, the minimum and its Hessian."""

import dataclasses
import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.molecule import moved
from globe_ferminet.console import Progress
from globe_ferminet.errors import Doubt
from globe_ferminet.mean_field.stiffness import anharmonicity
from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.measurement.unfinished import Unfinished
from globe_ferminet.parallel.deadlines import Deadline, agreed_seconds, now
from globe_ferminet.parallel.interrupts import Interrupts
from globe_ferminet.relaxing.descent import GLANCE, SETTLING, Descent
from globe_ferminet.relaxing.minimum import describe_minimum
from globe_ferminet.relaxing.search import Measured
from globe_ferminet.results.outcome import judged_rows, results_head
from globe_ferminet.results.verdict import Judge, verdict
from globe_ferminet.sampling.chains import Stream, random_stream
from globe_ferminet.storage.results import Results

_log = logging.getLogger(__name__)
_APPROACHES = 5
_APPROACH_SHARE, _CENTRE_SHARE = 0.05, 0.35  # of the closing steps, and of those that are then left


class FinalApproach:
    """A series of force measurements, each placed by those before it.

    To resume, it goes through the series again, and takes stored samples in place of new ones.
    """

    def __init__(self, descent: Descent, unfinished: Unfinished) -> None:
        self._descent, self._run, self._survey = descent, descent.run, descent.survey
        self._unfinished, self._stored = unfinished, unfinished.stored
        self._arrays = self._stored.tree() if self._stored else {"stages": {}}
        self._rng = random_stream(self._run.position.seed, Stream.EVALUATION)
        self._stages: list[dict[str, Any]] = []  # the samples of each finished measurement
        self._interrupts, self._steps = Interrupts(), 0

    def measure(
        self, deadline: Deadline | None
    ) -> tuple[dict[str, Any], Results, list[Accumulator]]:
        """The content of relaxation.json and of results.json, and the energies of the latter."""
        descent, run, search = self._descent, self._run, self._descent.search
        manifest, trained = descent.manifest(), dataclasses.replace(search)
        with self._interrupts:
            left = self._steps = self._planned_steps(deadline)
            steps = max(round(_APPROACH_SHARE * left), GLANCE)
            for _ in range(_APPROACHES):
                left -= steps
                [forces] = self._forces([search.centre], steps, "approach")
                along = forces.times(search.modes)
                descent.advance(forces)
                # The step before was as noisy as this one.
                if settled := along.within_noise(along.covariance):
                    break
            here = descent.start.moved_to(search.centre)
            steps = max(round(_CENTRE_SHARE * left), GLANCE)
            [forces] = self._forces([here.coords], steps, "minimum")
            samples = self._survey.samples
            [row] = judged_rows(Judge.of_run(manifest, run), self._survey)
            descent.advance(forces)
            modes = search.modes
            hessian = self._hessian_rows(max((left - steps) // modes.shape[1], GLANCE))
        lacking = anharmonicity(descent.start.moved_to(search.centre), modes, search.spans)
        minimum = describe_minimum(here, modes, forces, hessian, lacking)
        results = results_head(manifest, run.programs, run.position.seed) | run.about()
        results |= {"fingerprint": self._unfinished.fingerprint, "molecules": [row]}
        converged = settled and trained.covers(search.centre)
        return self._judged(minimum, row, converged), results, samples

    def _planned_steps(self, deadline: Deadline | None) -> int:
        descent, params = self._descent, self._run.params
        if self._stored:
            _log.info("Resuming at measurement %d.", len(self._arrays["stages"]))
            return self._stored.record["steps"]
        if not deadline:
            return self._run.settings.evaluate.steps
        descent.go_to([descent.search.centre], self._rng, SETTLING)
        self._survey.extend(params, 1, self._rng)  # it may still be compiling
        began = now()
        self._survey.extend(params, 2 * GLANCE, self._rng)
        return int(deadline.seconds_left() * 2 * GLANCE / max(agreed_seconds(began), 0.01))

    def _forces(self, points: Sequence[np.ndarray], steps: int, title: str) -> list[Measured]:
        survey, earlier = self._survey, self._arrays["stages"].get(str(len(self._stages)))
        self._descent.go_to(points, self._rng, 0 if earlier else SETTLING)
        if self._stored and earlier:
            survey.restore(earlier)
            if len(self._stages) + 1 == len(self._arrays["stages"]):
                survey.chains.walkers = self._arrays["walkers"]
                self._rng.bit_generator.state = self._stored.record["rng"]
        done = len(survey.samples[0].steps) if earlier else 0
        with Progress(title, steps, done) as progress:

            def after_step() -> None:
                self._unfinished.check(self._interrupts, self._snapshot)
                progress.advance()

            survey.extend(self._run.params, steps - done, self._rng, after_step)
        self._stages.append(survey.to_store())
        return self._descent.forces()

    def _snapshot(self) -> tuple[dict[str, Any], dict[str, Any]]:
        stages = [*self._stages, self._survey.to_store()]
        record = {"steps": self._steps, "rng": self._rng.bit_generator.state}
        return record, {"stages": stages, "walkers": self._survey.chains.walkers}

    def _hessian_rows(self, steps: int) -> list[Measured]:
        """Central differences of the forces along each mode."""
        search = self._descent.search
        rows: list[Measured] = []
        for mode, span in zip(search.modes.T, search.spans, strict=True):
            shift = span * mode.reshape(-1, 3)
            title = f"frequencies, mode {len(rows) + 1} of {search.modes.shape[1]}:"
            back, forth = self._forces([search.centre - shift, search.centre + shift], steps, title)
            change = Measured(back.mean - forth.mean, back.covariance + forth.covariance)
            rows.append(change.times(search.modes / (2 * span)))
        return rows

    def _judged(
        self, minimum: dict[str, Any], row: dict[str, Any], converged: bool
    ) -> dict[str, Any]:
        relaxed = moved(self._descent.start.molecule, np.array(minimum["coords_bohr"]))
        doubts = []
        if not converged:
            doubts.append(
                "the forces never came within their noise where the model has trained, so this is "
                "no minimum; raise --minutes or optim.iterations, and run the command again"
            )
        if minimum["frequencies"][0] < -2 * minimum["frequencies_error"][0]:
            doubts.append(
                "a frequency is imaginary, so this is a saddle; start again from a less symmetric "
                "geometry"
            )
        of_energy = map(str if row["status"] == "ok" else Doubt, row["warnings"])
        found = relaxed.to_json() | {"energy": row["energy"], "energy_error": row["error"]}
        found |= minimum | {"converged": converged}
        return found | verdict([*map(Doubt, doubts), *of_energy])
