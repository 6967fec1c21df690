"""A trained model's energies, forces and dipoles, for one geometry after another."""

import logging
import math
from collections.abc import Hashable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.neighbours import deformation
from globe_ferminet.chemistry.states import lowest_states
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import Doubt, InputError
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import shape_of
from globe_ferminet.observables.observer import ObservableSettings, Observer
from globe_ferminet.reports.console import Progress, logging_to
from globe_ferminet.runs import runtime
from globe_ferminet.runs.assembly import fresh_chains, make_programs
from globe_ferminet.runs.clock import now
from globe_ferminet.runs.equilibration import UNSETTLED, burn_in
from globe_ferminet.runs.evaluation import frozen_params, open_frozen
from globe_ferminet.runs.forecast import seconds_to_reach
from globe_ferminet.runs.mean_fields import (
    refuse_unlikely_spins,
    solve_mean_fields,
    trained_mean_fields,
)
from globe_ferminet.runs.model import places_in_training, trained_network, unconfirmed_species
from globe_ferminet.runs.outcome import judged_rows
from globe_ferminet.runs.survey import Survey
from globe_ferminet.runs.verdict import Judge
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import ERROR_KEYS
from globe_ferminet.storage.mean_fields import MeanFieldFolder, space_in
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Stream, random_stream
from globe_ferminet.vmc.memory import check_memory

_log = logging.getLogger(__name__)
_SETTLING = 15  # rounds of moves after a short step
_SHORT_STEP = 0.2  # of `deformation`
_MARGIN = 1.2
_OTHER_SPACE = Doubt(
    "it needs another active space than the geometries before it, so the energy has a step here; "
    "compute those again, which now get the same space"
)


class Surface:
    """A model's energy surface. It keeps walkers and programs for each species."""

    def __init__(self, run: Path, overrides: Mapping[str, Any], backend: Backend) -> None:
        if fixed := [k for k in overrides if k.startswith(("observables.", *ERROR_KEYS))]:
            raise InputError(
                f"The calculator cannot set {fixed[0]}: it always measures forces and the dipole. "
                "Leave it out, and set `steps` or `force_error`."
            )
        self._manifest, self._checkpoint = open_frozen(run, overrides)
        self._settings, self._backend = self._manifest.settings, backend
        self._mean_fields = MeanFieldFolder(run)
        self._visited: set[str] = set()  # the keys of the geometries so far
        self._network = trained_network(self._manifest)
        self._judge = Judge.of_checkpoint(self._manifest, self._checkpoint)
        self._surveys: dict[Hashable, Survey] = {}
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
        [molecule] = under_hamiltonian(self._settings.system, lowest_states([molecule]))
        structure = self._manifest.structure(molecule)
        changed_space = self._solve(structure)
        survey, warnings = self._survey_at(structure)
        warnings += changed_space
        steps = self._settings.evaluate.steps
        while steps > 0:
            pace = self._sample(survey, steps)
            done = len(survey.energies[0].steps)
            reached = unit[0] * np.max(survey.observer.result(0)["forces_error"])
            if not reached > force_error:
                break
            seconds_to_reach(force_error, reached, done * pace, unit[1])
            steps = math.ceil(done * min(_MARGIN * (reached / force_error) ** 2 - 1, 7))
        measured = survey.energies, survey.observer, [survey.strays()]
        [row] = judged_rows(self._judge, self._manifest, *measured, lambda _: warnings)
        for warning in row["warnings"]:
            if row["status"] != "ok" or warning not in self._warned:
                _log.warning("%s: %s.", readable_name(molecule), warning)
        self._warned.update(row["warnings"])
        return row

    def _solve(self, structure: Structure) -> list[str]:
        """Gives the structure its mean field. Warns if that has another space than the path's."""
        known = trained_mean_fields(self._manifest, self._mean_fields, [structure])
        stale = []
        for key, new in solve_mean_fields([structure], known, alone=True).items():
            # The path keeps this space from now on, also where it returns to an earlier geometry.
            curve = [k for k, entry in known.items() if entry["curve"] == new["curve"]]
            stale += [k for k in curve if space_in(known[k]) != space_in(new)]
            self._mean_fields.entries = {k: known[k] for k in known.keys() - stale} | {key: new}
            self._visited.add(key)
        return [_OTHER_SPACE] if self._visited.intersection(stale) else []

    def _sample(self, survey: Survey, steps: int) -> float:
        """Samples, and returns the median seconds of a step: the first may wait to compile."""
        times = [now()]
        with Progress(readable_name(survey.observer.structures[0].molecule), steps) as progress:

            def after_step() -> None:
                times.append(now())
                progress.advance()

            survey.measure(self._params, steps, self._rng, after_step)
        return float(np.quantile(np.diff(times), 0.5, method="lower"))

    def _survey_at(self, structure: Structure) -> tuple[Survey, list[str]]:
        """A survey whose walkers have settled at the structure, and any warning about them."""
        molecule = structure.molecule
        places = places_in_training(self._manifest, [molecule])
        key = molecule.species, shape_of(structure), places[0]
        if survey := self._surveys.get(key):
            far = deformation(survey.programs.structures[0].molecule, molecule) > _SHORT_STEP
            far |= self._settings.network.is_guided  # whose mean field may jump in any step
        else:
            refuse_unlikely_spins(unconfirmed_species(self._manifest, [molecule]))
            programs = make_programs(
                self._network, [structure], self._settings, self._backend, places
            )
            check_memory(programs)
            observer = Observer(programs, ObservableSettings(forces=True, dipole=True))
            survey = self._surveys[key] = Survey(
                programs, observer, fresh_chains(programs, self._seed)
            )
            self._params, far = frozen_params(programs, self._checkpoint), True
            with logging_to(None):  # a caller without logging also learns why nothing happens
                programs.prepare(self._params, survey.chains)
                observer.prepare(self._params, survey.chains)
                batch = programs.batch(0)
                visited = self._params, programs.generate(self._params, batch), batch
                observer.step(*visited, survey.chains, self._rng)
        survey.go_to(self._params, [structure], self._rng, 0 if far else _SETTLING)
        if not far:
            return survey, []
        # Walkers that are carried along would keep the charge and the spin of each fragment.
        seed = int(self._rng.integers(2**31))
        survey.chains.walkers = fresh_chains(survey.programs, seed).walkers
        unsettled = burn_in(survey.programs, self._params, survey.chains, self._rng, lambda: None)
        return survey, [UNSETTLED] if unsettled else []
