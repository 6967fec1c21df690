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
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.networks.system import shape_of
from globe_ferminet.observables.observer import ObservableSettings, Observer
from globe_ferminet.reports.console import Progress
from globe_ferminet.runs import runtime
from globe_ferminet.runs.advice import doubts_about_coverage, doubts_about_forces
from globe_ferminet.runs.assembly import fresh_chains, make_programs
from globe_ferminet.runs.evaluation import frozen_params, open_frozen
from globe_ferminet.runs.frozen_sampling import burn_in
from globe_ferminet.runs.model import places_in_training, trained_network
from globe_ferminet.runs.survey import Survey
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Stream, random_stream
from globe_ferminet.vmc.memory import check_memory

_log = logging.getLogger(__name__)
_SETTLING = 15  # rounds of moves after a short step
_SHORT_STEP = 0.2  # of `deformation`
_MARGIN = 1.2


class Surface:
    """Walkers and programs are kept for each species."""

    def __init__(self, run: Path, overrides: Mapping[str, Any], backend: Backend) -> None:
        self._manifest, self._checkpoint = open_frozen(run, overrides)
        self._settings, self._backend = self._manifest.settings, backend
        self._network = trained_network(self._manifest)
        self._surveys: dict[Hashable, Survey] = {}
        runtime.start_runtime(self._settings)
        self._seed = runtime.choose_seed(self._settings)
        self._rng = random_stream(self._seed, Stream.EVALUATION)
        self._warned: set[str] = set()

    def measure(self, molecule: Molecule, force_error: float = math.inf) -> dict[str, Any]:
        """As in results.json. Sampling goes on until each force's error is at most that."""
        [molecule] = under_hamiltonian(self._settings.system, [molecule])
        survey = self._survey_at(self._manifest.structure(molecule))
        steps = self._settings.evaluate.steps
        while steps > 0:
            with Progress(readable_name(molecule), steps) as progress:
                survey.measure(self._params, steps, self._rng, progress.advance)
            observed, estimate = survey.observer.result(0), survey.energies[0].estimate()
            excess = np.max(observed["forces_error"]) / force_error
            steps = math.ceil(estimate.steps * min(_MARGIN * excess**2 - 1, 7)) if excess > 1 else 0
        notes = [*observed["warnings"], *doubts_about_forces(self._manifest, molecule)]
        notes += doubts_about_coverage(self._manifest, molecule)
        for note in sorted(set(notes) - self._warned):
            _log.warning("%s: %s.", readable_name(molecule), note)
        self._warned.update(notes)
        return observed | {"energy": estimate.energy, "error": estimate.error}

    def _survey_at(self, structure: Structure) -> Survey:
        molecule = structure.molecule
        places = places_in_training(self._manifest, [molecule])
        key = molecule.formula, molecule.charge, molecule.spin, shape_of(structure), places[0]
        if survey := self._surveys.get(key):
            far = deformation(survey.programs.structures[0].molecule, molecule) > _SHORT_STEP
        else:
            programs = make_programs(
                self._network, [structure], self._settings, self._backend, places
            )
            check_memory(programs)
            observer = Observer(programs, ObservableSettings(forces=True, dipole=True))
            survey = self._surveys[key] = Survey(
                programs, observer, fresh_chains(programs, self._seed)
            )
            self._params, far = frozen_params(programs, self._checkpoint), True
            programs.prepare(self._params, survey.chains)
            observer.prepare(self._params, survey.chains)
        survey.go_to(self._params, [structure], self._rng, _SETTLING)
        if far:
            burn_in(survey.programs, self._params, survey.chains, self._rng, lambda: None)
        return survey
