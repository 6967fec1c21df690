"""Runs the chosen observables on the walkers of a set of molecules."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.chemistry.states import state_count
from globe_ferminet.hamiltonian.coulomb import BuiltinCoulomb
from globe_ferminet.measurement.observables.density import Density
from globe_ferminet.measurement.observables.differences import Differences
from globe_ferminet.measurement.observables.dipole import Dipole
from globe_ferminet.measurement.observables.forces import Forces
from globe_ferminet.measurement.observables.interface import Observable, Site
from globe_ferminet.measurement.observables.spin import SpinSquared
from globe_ferminet.measurement.observables.transitions import Transitions
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.scope import Params
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.sampling.bucket_programs import Pool, Turn, walker_keys
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.settings.keys import ObservableSettings
from globe_ferminet.storage.cubes import Cube
from globe_ferminet.structures.structure import Structure


class Observer:
    """The chosen observables and their compiled functions, which outlast any one measurement."""

    def __init__(self, programs: WalkerPrograms, settings: ObservableSettings) -> None:
        self._programs, self._names = programs, settings.chosen
        if state_count(one.molecule for one in programs.structures) > 1:
            self._names.append("transitions")
        self.restart(programs.structures)
        self._compiled = [
            {
                name: programs.lane_program(
                    functools.partial(self._sample, one.sample, k),
                    (name, own.energy.laplacian, own.energy.quadrature),
                )
                for name, one in self.observables.items()
            }
            for k, own in enumerate(programs.buckets)
        ]

    def restart(self, structures: Sequence[Structure]) -> None:
        """Forgets all samples. `add` and `result` then count these molecules."""
        kinds: dict[str, Callable[..., Observable]] = {
            "forces": Forces,
            "dipole": Dipole,
            "s2": SpinSquared,
            "density": Density,
            "transitions": Transitions,
            "differences": functools.partial(Differences, places=self._programs.places),
        }
        self.structures = structures
        self.observables = {name: kinds[name](structures) for name in self._names}
        self._inputs = functools.lru_cache(maxsize=1)(self._make_inputs)

    def prepare(self, ensemble: Ensemble) -> None:
        """Starts to compile, also the moves and the energies."""
        ensemble.prepare()
        if self._names:
            self._run(lambda program: program.prepare, ensemble, np.random.default_rng(0))

    def step(
        self, ensemble: Ensemble, rng: np.random.Generator, own: np.random.Generator | None = None
    ) -> tuple[Float[np.ndarray, "G B"], list[dict[str, np.ndarray]]]:
        """Moves the walkers, and returns each molecule's local energies and other samples.

        With random numbers of their `own`, the observables do not change the walkers' path.
        """
        if "forces" not in self._names:
            return ensemble.energies(rng), self.sample(ensemble, own or rng)
        ensemble.move(rng)
        observed = self.sample(ensemble, own or rng)
        by_forces = np.array([Forces.local_energies(samples["forces"]) for samples in observed])
        return ensemble.checked([by_forces]), observed

    def sample(self, ensemble: Ensemble, rng: np.random.Generator) -> list[dict[str, np.ndarray]]:
        """The samples of each molecule, at the walkers as they stand."""
        if not self._names:
            return [{}] * self._programs.plan.molecules_per_step
        by_bucket = self._programs.lanes.join(self._run(lambda program: program, ensemble, rng))
        return [
            dict(zip(bucket, rows, strict=True))
            for bucket in by_bucket
            for rows in zip(*(np.asarray(x, float) for x in bucket.values()), strict=True)
        ]

    def add(self, molecule: int, samples: dict[str, np.ndarray]) -> None:
        for name, values in samples.items():
            self.observables[name].add(molecule, values)

    def to_store(self) -> dict[str, Any]:
        count = range(len(self.structures))
        return {name: [*map(one.to_store, count)] for name, one in self.observables.items()}

    def restore(self, stored: dict[str, Any]) -> None:
        """Takes back the samples of `to_store`, as `Checkpoint.tree` gives them."""
        for name, molecules in stored.items():
            for molecule, arrays in molecules.items():
                self.observables[name].restore(int(molecule), arrays)

    def result(self, molecule: int) -> dict[str, Any]:
        """The molecule's fields of results.json, with `warnings`."""
        fields: dict[str, Any] = {}
        warnings = []
        for name, one in self.observables.items():
            fields |= one.result(molecule)
            warnings += one.warnings(molecule)
            if dropped := one.tallies[molecule].dropped:
                warnings.append(f"{dropped} non-finite samples of {name} were dropped")
        return fields | {"warnings": warnings}

    def cubes(self, molecule: int) -> dict[str, Cube]:
        found = (one.cubes(molecule) for one in self.observables.values())
        return {field: cube for cubes in found for field, cube in cubes.items()}

    def _run(
        self, action: Callable[[Any], Any], ensemble: Ensemble, rng: np.random.Generator
    ) -> list[list[Any]]:
        inputs = self._inputs(tuple(ensemble.molecules))

        def on_bucket(k: int, *visited: Any) -> dict[str, Any]:
            programs, params = self._compiled[k].items(), ensemble.params
            return {name: action(p)(params, *visited, inputs[k][name]) for name, p in programs}

        return ensemble.on_walkers(on_bucket, rng)

    def _make_inputs(self, molecules: tuple[int, ...]) -> list[dict[str, Any]]:
        plan, hardware = self._programs.plan, self._programs.hardware
        copies = len(self._programs.structures) // len(self.structures)  # as `Survey` places them
        by_bucket = [
            [
                {
                    k: one.inputs(m // copies, bucket.shape, hardware.dtype)
                    for k, one in self.observables.items()
                }
                for m in molecules[rows]
            ]
            for bucket, rows in zip(plan.buckets, plan.rows, strict=True)
        ]
        return hardware.put([jax.tree.map(lambda *x: np.stack(x), *own) for own in by_bucket])

    def _sample(
        self,
        sample: Callable[[Site, Any], Array],
        bucket: int,
        params: Params,
        turn: Turn,
        pool: Pool,
        keys: Array,
        inputs: Any,
    ) -> Array:
        energy = dataclasses.replace(
            self._programs.buckets[bucket].energy, coulomb=BuiltinCoulomb()
        )

        def of_molecule(
            generated: Params, system: Any, x: Array, keys: Array, inputs: Any
        ) -> Array:
            psi = Psi(self._programs.network, params, generated, system)
            return sample(Site(psi, x.reshape(len(x), -1, 3), keys, energy), inputs)

        rows = turn.generated, turn.systems, turn.walkers(pool), walker_keys(keys, pool), inputs
        return devices.gather(chunked_map(of_molecule, 1, *rows))
