"""The sampling loop at fixed parameters, which can take its walkers from geometry to geometry."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.errors import RunError
from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.networks.scope import Params
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.strays import count_strays
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.structures.structure import Structure


class Survey:
    """Samples the observer's molecules. Each has an equal share of the places in `programs`."""

    def __init__(self, programs: WalkerPrograms, observer: Observer, chains: Chains) -> None:
        self.programs, self.observer, self.chains = programs, observer, chains
        self.samples: list[Accumulator] = []  # of the energies; the observer has the rest

    @property
    def _copies(self) -> int:
        return len(self.programs.structures) // len(self.observer.structures)

    def steps(
        self, params: Params, turn: int, *rngs: np.random.Generator
    ) -> Iterator[tuple[list[int], np.ndarray]]:
        """Takes one step for each item, and gives the turn's molecules and their local energies.

        A molecule that has its planned steps keeps no further samples.
        """
        ensemble, copies = Ensemble(self.programs, params, self.chains, turn), self._copies
        molecules = [place // copies for place in ensemble.molecules[::copies]]
        while True:
            energies, observed = self.observer.step(ensemble, *rngs)
            energies = energies.reshape(len(molecules), -1)
            for k, molecule in enumerate(molecules):
                if self.samples[molecule].steps_left:
                    self.samples[molecule].add(energies[k])
                    own = observed[k * copies : (k + 1) * copies]
                    joined = {name: np.vstack([x[name] for x in own]) for name in own[0]}
                    self.observer.add(molecule, joined)
            yield molecules, energies

    def go_to(
        self, params: Params, structures: Sequence[Structure], rng: np.random.Generator, rounds: int
    ) -> None:
        """Forgets all samples, carries the walkers to these geometries, and moves them."""
        programs, self.samples = self.programs, []
        self.observer.restart(structures)
        programs.relocate([one for one in structures for _ in range(self._copies)], self.chains)
        ensemble = Ensemble(programs, params, self.chains)
        for _ in range(rounds):
            ensemble.move(rng)

    def extend(
        self,
        params: Params,
        steps: int,
        rng: np.random.Generator,
        after_step: Callable[[], None] = lambda: None,
    ) -> None:
        """Adds steps to what has been measured since `go_to`. All molecules share one turn."""
        walkers = self._copies * self.programs.plan.walkers
        self.samples = self.samples or [
            Accumulator(steps, walkers) for _ in self.observer.structures
        ]
        for sample in self.samples:
            sample.planned = len(sample.steps) + steps
        for _ in itertools.islice(self.steps(params, 0, rng), steps):
            after_step()
        self.refuse_failures()

    def strays(self) -> list[int]:
        counts = count_strays(self.programs.structures, self.chains)
        return np.reshape(counts, (-1, self._copies)).sum(axis=1).tolist()

    def refuse_failures(self) -> None:
        walkers = self._copies * self.programs.plan.walkers
        for structure, sample in zip(self.observer.structures, self.samples, strict=True):
            if sum(stats.dropped for stats in sample.steps) > sample.planned * (walkers - 1) / 2:
                raise RunError(
                    f"Most local energies of {readable_name(structure.molecule)!r} are not finite, "
                    "so it has no energy. Train on it or on similar molecules, or try "
                    "precision=float64."
                )

    def to_store(self) -> dict[str, Any]:
        energies = [sample.to_store() for sample in self.samples]
        return {"energies": energies, "observed": self.observer.to_store()}

    def restore(self, stored: dict[str, Any]) -> None:
        """Takes back the samples of `to_store`, as `Checkpoint.tree` gives them."""
        self.samples = [*map(Accumulator.restored, stored["energies"].values())]
        self.observer.restore(stored.get("observed", {}))
