"""Measures one molecule at geometry after geometry, with the same programs and walkers."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.networks.scope import Params
from globe_ferminet.observables.observer import Observer
from globe_ferminet.runs.frozen_sampling import refuse_failures
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.statistics import Accumulator
from globe_ferminet.vmc.strays import count_strays
from globe_ferminet.vmc.walker_programs import WalkerPrograms


class Survey:
    """Puts geometries of one molecule into the places of `programs`, which all move each step."""

    def __init__(self, programs: WalkerPrograms, observer: Observer, chains: Chains) -> None:
        self.programs, self.observer, self.chains = programs, observer, chains
        self.energies: list[Accumulator] = []

    def go_to(
        self, params: Params, structures: Sequence[Structure], rng: np.random.Generator, rounds: int
    ) -> None:
        """Gives each structure an equal share of the places, and moves the walkers for `rounds`."""
        programs = self.programs
        copies = len(programs.structures) // len(structures)
        programs.relocate([one for one in structures for _ in range(copies)], self.chains)
        self.observer.restart(structures)
        self.energies = []
        batch = programs.batch(0)
        generated = programs.generate(params, batch)
        for _ in range(rounds):
            programs.move(params, generated, batch, self.chains, rng)

    def strays(self) -> int:
        return sum(count_strays(self.programs.structures, self.chains))

    def to_store(self) -> dict[str, Any]:
        """What has been measured since `go_to`."""
        energies = [sample.to_store() for sample in self.energies]
        return {"energies": energies, "observed": self.observer.to_store()}

    def restore(self, stored: dict[str, Any]) -> None:
        """After `go_to`, takes back the samples of `to_store` as `Checkpoint.tree` gives them."""
        self.energies = [*map(Accumulator.restored, stored["energies"].values())]
        self.observer.restore(stored["observed"])

    def measure(
        self,
        params: Params,
        steps: int,
        rng: np.random.Generator,
        after_step: Callable[[], None] = lambda: None,
    ) -> None:
        """Adds `steps` to what has been measured since `go_to`."""
        programs, structures = self.programs, self.observer.structures
        copies, batch = len(programs.structures) // len(structures), programs.batch(0)
        walkers = copies * programs.plan.walkers
        self.energies = self.energies or [Accumulator(steps, walkers) for _ in structures]
        visited = params, programs.generate(params, batch), batch, self.chains, rng
        for _ in range(steps):
            energies, observed = self.observer.step(*visited)
            energies = energies.reshape(len(structures), -1)
            for k, accumulator in enumerate(self.energies):
                accumulator.add(energies[k])
                own = observed[k * copies : (k + 1) * copies]
                self.observer.add(k, {name: np.vstack([x[name] for x in own]) for name in own[0]})
            after_step()
        refuse_failures([one.molecule.name for one in structures], self.energies, walkers)
