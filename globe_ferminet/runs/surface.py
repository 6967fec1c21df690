"""A trained model's energies, forces and dipoles, for one geometry after another."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.states import lowest_states
from globe_ferminet.console import Progress, logging_to
from globe_ferminet.errors import Doubt, InputError
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.measurement.forecast import seconds_to_reach
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.measurement.survey import Survey
from globe_ferminet.networks.ansatz import Ansatz, Trial
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import shape_of
from globe_ferminet.parallel.deadlines import now
from globe_ferminet.results.outcome import judged_rows
from globe_ferminet.results.verdict import Judge
from globe_ferminet.runs import runtime
from globe_ferminet.runs.prepare import (
    make_programs,
    open_frozen,
    prepare,
    unconfirmed_species,
)
from globe_ferminet.runs.references import (
    refuse_unlikely_spins,
    solve_mean_fields,
    trained_mean_fields,
)
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.sampling.chains import Stream, random_stream
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.equilibration import UNSETTLED, burn_in
from globe_ferminet.settings.keys import ERROR_KEYS, observable_keys
from globe_ferminet.storage.mean_fields import MeanFieldFolder, Stored, space_in
from globe_ferminet.structures.neighbours import deformation

_log = logging.getLogger(__name__)
_SETTLING = 15  # rounds of moves after a short step
_SHORT_STEP = 0.2  # of `deformation`
_OTHER_SPACE = Doubt(
    "it needs another active space than the geometries before it, so the energy has a step here; "
    "compute those again, which now get the same space"
)


class Surface:
    """A model's energy surface. It keeps walkers and compiled functions for each species."""

    def __init__(self, run: Path, overrides: Mapping[str, Any], backend: Backend) -> None:
        if fixed := [k for k in overrides if k.startswith(("observables.", *ERROR_KEYS))]:
            raise InputError(
                f"The calculator cannot set {fixed[0]}: it always measures forces and the dipole. "
                "Leave it out, and set `steps` or `force_error`."
            )
        measured = observable_keys("forces,dipole") | dict.fromkeys(ERROR_KEYS, 0)
        self._manifest, self._checkpoint = open_frozen(run, {**overrides, **measured})
        self._settings, self._backend = self._manifest.settings, backend
        self._mean_fields = MeanFieldFolder(run)
        self._visited: set[str] = set()  # the keys of the geometries so far
        self._manifest.network()  # refuses one that is not registered
        self._judge = Judge.of_checkpoint(self._manifest, self._checkpoint)
        self._surveys: dict[tuple[Any, ...], Survey] = {}
        runtime.start_runtime(self._settings)
        self._seed = runtime.choose_seed(self._settings)
        self._rng = random_stream(self._seed, Stream.EVALUATION)
        self._warned: set[str] = set()
        self._params: Params = {}  # on the devices, once there are any

    def measure(
        self, molecule: Molecule, force_error: float, unit: tuple[float, str]
    ) -> dict[str, Any]:
        """A row of results.json. Sampling goes on until each force's error is at most that.

        `unit` has the size of a hartree/bohr in the unit of `force_error`, and that unit's name.
        """
        draft = prepare(self._manifest, self._checkpoint, lowest_states([molecule]))
        if molecule.species not in {species for species, *_ in self._surveys}:
            refuse_unlikely_spins(unconfirmed_species(self._manifest, [molecule]))
        entries, changed_space = self._solve(draft.problems)
        survey, warnings = self._survey_at(draft.solve(entries, alone=True))
        steps = self._settings.evaluate.steps
        while steps:
            pace, [sample] = self._sample(survey, steps), survey.samples
            reached = unit[0] * np.max(survey.observer.result(0)["forces_error"])
            seconds_to_reach(force_error, reached, len(sample.steps) * pace, unit[1])
            sample.plan_for(reached / force_error)
            steps = sample.steps_left
        [row] = judged_rows(self._judge, survey, lambda _: warnings + changed_space)
        for warning in row["warnings"]:
            if row["status"] != "ok" or warning not in self._warned:
                _log.warning("%s: %s.", readable_name(molecule), warning)
        self._warned.update(row["warnings"])
        return row

    def _solve(self, problems: list[Problem]) -> tuple[Stored, list[str]]:
        """The entries of a geometry, and a warning if it has another space than the path so far."""
        known = trained_mean_fields(self._manifest, self._mean_fields, problems)
        entries, stale = solve_mean_fields(problems, known, alone=True), []
        for key, new in entries.items():
            # The path keeps this space from now on, also where it returns to an earlier geometry.
            curve = [k for k, entry in known.items() if entry["curve"] == new["curve"]]
            stale += [k for k in curve if space_in(known[k]) != space_in(new)]
            self._mean_fields.entries = {k: known[k] for k in known.keys() - stale} | {key: new}
            self._visited.add(key)
        return entries, [_OTHER_SPACE] if self._visited.intersection(stale) else []

    def _survey_at(self, trial: Trial[Ansatz]) -> tuple[Survey, list[str]]:
        """A survey whose walkers have settled at the geometry, and any warning about them."""
        [structure], [place] = trial.structures, trial.places
        key = structure.molecule.species, shape_of(structure), place
        if survey := self._surveys.get(key):
            far = (
                deformation(survey.programs.structures[0].molecule, structure.molecule)
                > _SHORT_STEP
            )
            far |= not self._settings.network.family.continuous
        else:
            programs = make_programs(trial, self._settings, self._backend)
            observer = Observer(programs, self._settings.observables)
            survey = self._surveys[key] = Survey(
                programs, observer, programs.new_chains(self._seed)
            )
            self._params, far = programs.hardware.put(trial.params), True
            with logging_to(None):  # a caller without logging also learns why nothing happens
                observer.prepare(Ensemble(programs, self._params, survey.chains))
                survey.extend(self._params, 1, self._rng)
        survey.go_to(self._params, [structure], self._rng, 0 if far else _SETTLING)
        if not far:
            return survey, []
        # Walkers that are carried along would keep the charge and the spin of each fragment.
        survey.chains.walkers = survey.programs.new_chains(int(self._rng.integers(2**31))).walkers
        unsettled = burn_in(survey.programs, self._params, survey.chains, self._rng, lambda: None)
        return survey, [UNSETTLED] if unsettled else []

    def _sample(self, survey: Survey, steps: int) -> float:
        """Samples, and returns the median seconds of a step: the first may wait to compile."""
        times = [now()]
        with Progress(readable_name(survey.observer.structures[0].molecule), steps) as progress:

            def after_step() -> None:
                times.append(now())
                progress.advance()

            survey.extend(self._params, steps, self._rng, after_step)
        return float(np.quantile(np.diff(times), 0.5, method="lower"))
