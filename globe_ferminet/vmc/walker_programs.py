"""The compiled programs of a set of molecules, and the traffic between them and the host.

Sampling and local energies, which dominate a step, run at each bucket's own shape. Globe and the
update run once for the whole step, at the shape that covers all buckets.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.networks.network import Ansatz
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System, make_system
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.buckets import Plan
from globe_ferminet.parallel.chunking import Chunks, choose_chunks, chunked_map
from globe_ferminet.parallel.devices import Devices, Program
from globe_ferminet.parallel.lanes import choose_lanes
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.local_energy import local_energy
from globe_ferminet.vmc.pseudopotential import QuadratureSettings, pseudopotential_energy
from globe_ferminet.vmc.sampling import SamplerSettings, move_walkers


@dataclasses.dataclass(frozen=True)
class WalkerSettings:
    mcmc: SamplerSettings = SamplerSettings()
    laplacian: str = "forward"
    max_vmap_batch_size: int = 0
    quadrature: QuadratureSettings = QuadratureSettings()


class Batch(NamedTuple):
    molecules: list[int]
    systems: System  # stacked, at the covering shape
    by_bucket: list[System]


@functools.partial(jax.jit, static_argnums=0)
def generate_batch(network: Ansatz, params: Params, systems: System) -> Params:
    return jax.vmap(jax.jit(functools.partial(network.generate, Scope(params))))(systems)


class WalkerPrograms:
    def __init__(
        self,
        network: Ansatz,
        structures: Sequence[Structure],
        plan: Plan,
        backend: Backend,
        settings: WalkerSettings,
        hardware: Devices,
        indices: Sequence[int] | None = None,
    ) -> None:
        """`indices` give each structure's place in the training set, if this is another set."""
        self.network, self.structures, self.plan = network, structures, plan
        self.backend, self.settings, self.hardware = backend, settings, hardware
        self._indices = indices or range(len(structures))
        self._last_batch: Batch | None = None
        self._system = functools.cache(self._make_system)
        self._generate = Program(self._generate_all, hardware)
        self._lanes = choose_lanes(plan.walkers, hardware.mesh.size)
        self._move = [Program(self._move_bucket, hardware) for _ in plan.buckets]
        self._energies = [Program(self._bucket_energies, hardware) for _ in plan.buckets]
        self._pseudopotential = {
            k: Program(self._bucket_pseudopotential, hardware)
            for k, bucket in enumerate(plan.buckets)
            if any(structures[member].molecule.pseudopotentials for member in bucket.members)
        }

    def chunks(self, shape: Shape) -> Chunks:
        return choose_chunks(shape, self.network.width, self.settings.max_vmap_batch_size)

    def batch(self, step: int) -> Batch:
        molecules = self.plan.minibatch(step)
        if self._last_batch is None or self._last_batch.molecules != molecules:
            by_bucket = [
                self._stack(molecules[rows], bucket.shape)
                for rows, bucket in zip(self.plan.rows, self.plan.buckets, strict=True)
            ]
            self._last_batch = Batch(molecules, self._stack(molecules, self.plan.shape), by_bucket)
        return self._last_batch

    def prepare(self, params: Params, chains: Chains) -> None:
        """Starts to compile every program."""
        batch = self.batch(0)
        generated = self._generate.prepare(params, batch.systems)
        for k, [walkers, *_] in enumerate(self._walkers(batch, chains)):
            args = self._shared(params), generated[k], batch.by_bucket[k], walkers
            keys = np.zeros((len(walkers), 2), np.uint32)
            self._move[k].prepare(*args, keys, walkers[:, 0, 0, 0, 0])
            self._energies[k].prepare(*args)
            if k in self._pseudopotential:
                self._pseudopotential[k].prepare(*args, keys)

    def generate(self, params: Params, batch: Batch) -> list[Params]:
        """Globe's output for each bucket."""
        return self._generate(params, batch.systems)

    def move(
        self,
        params: Params,
        generated: list[Params],
        batch: Batch,
        chains: Chains,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Moves the walkers in `chains`, and returns each molecule's acceptance."""
        lanes, accepted = self._lanes, []
        for k, parts in enumerate(self._walkers(batch, chains)):
            molecules = batch.molecules[self.plan.rows[k]]
            keys = self._keys(rng, k)
            widths = chains.width[molecules].astype(self.hardware.dtype)
            move = functools.partial(
                self._move[k], self._shared(params), generated[k], batch.by_bucket[k]
            )
            moved, shares = zip(*lanes.map(move, parts, [*keys], [widths] * len(keys)), strict=True)
            chains.walkers[molecules, :, :, : moved[0].shape[3]] = lanes.join(moved)
            accepted.append(np.mean(shares, axis=0, dtype=float))
        return np.concatenate(accepted)

    def energies(
        self,
        params: Params,
        generated: list[Params],
        batch: Batch,
        chains: Chains,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """(molecules, walkers) in float64. A failed walker has NaN, and restarts from another."""
        lanes, results = self._lanes, []
        for k, parts in enumerate(self._walkers(batch, chains)):
            args = self._shared(params), generated[k], batch.by_bucket[k]
            total = lanes.join(lanes.map(functools.partial(self._energies[k], *args), parts))
            if k in self._pseudopotential:
                measure = functools.partial(self._pseudopotential[k], *args)
                total = total + lanes.join(lanes.map(measure, parts, [*self._keys(rng, k)]))
            results.append(total)
        energies = np.concatenate(results).astype(float)
        valid = np.isfinite(energies)
        chains.replace_failed(batch.molecules, valid)
        return np.where(valid, energies, np.nan)

    def _keys(self, rng: np.random.Generator, bucket: int) -> np.ndarray:
        """For each lane and molecule."""
        shape = self._lanes.parts, self.plan.buckets[bucket].quota, 2
        return rng.integers(2**32, size=shape, dtype=np.uint32)

    def _make_system(self, molecule: int, shape: Shape) -> System:
        return make_system(
            self.structures[molecule], shape, self._indices[molecule], self.hardware.dtype
        )

    def _stack(self, molecules: list[int], shape: Shape) -> System:
        systems = [self._system(molecule, shape) for molecule in molecules]
        return self.hardware.put(jax.tree.map(lambda *arrays: np.stack(arrays), *systems))

    def _walkers(self, batch: Batch, chains: Chains) -> list[list[np.ndarray]]:
        """For each bucket and lane."""
        return [
            self._lanes.split(chains.walkers[batch.molecules[rows], :, :, : bucket.shape.orbitals])
            for rows, bucket in zip(self.plan.rows, self.plan.buckets, strict=True)
        ]

    @staticmethod
    def _shared(params: Params) -> Params:
        return {name: value for name, value in params.items() if not name.startswith("generator/")}

    def _generate_all(self, params: Params, systems: System) -> list[Params]:
        generated = generate_batch(self.network, params, systems)
        return [
            self.network.crop(
                {name: array[rows] for name, array in generated.items()}, bucket.shape
            )
            for rows, bucket in zip(self.plan.rows, self.plan.buckets, strict=True)
        ]

    def _log_psi(self, params: Params, generated: Params, system: System) -> Callable[[Any], Any]:
        return functools.partial(self.network.log_psi, Scope(params), generated, system)

    def _move_bucket(
        self,
        params: Params,
        generated: Params,
        systems: System,
        walkers: Array,
        keys: Array,
        widths: Array,
    ) -> tuple[Array, Array]:
        chunk = self.chunks(systems.shape).forward

        def one_molecule(
            generated: Params, system: System, walkers: Array, key: Array, width: Array
        ) -> Any:
            log_psi = self._log_psi(params, generated, system)
            key = jax.random.fold_in(key, jax.lax.axis_index(devices.AXIS))
            settings = self.settings.mcmc
            return move_walkers(
                self.backend, settings, lambda x: log_psi(x)[1], chunk, system, walkers, key, width
            )

        walkers = devices.own_share(walkers)
        walkers, accepted = chunked_map(
            one_molecule,
            _molecules_at_once(chunk, walkers),
            generated,
            systems,
            walkers,
            keys,
            widths,
        )
        return devices.gather(walkers), devices.average(accepted)

    def _bucket_energies(
        self, params: Params, generated: Params, systems: System, walkers: Array
    ) -> Array:
        chunk = self.chunks(systems.shape).laplacian
        method = self.settings.laplacian
        if method == "forward" and not self.network.takes_jets:
            method = "folx"

        def one_molecule(generated: Params, system: System, walkers: Array) -> Array:
            log_psi = self._log_psi(params, generated, system)
            return chunked_map(
                lambda x: local_energy(self.backend, log_psi, system, x, method), chunk, walkers
            )

        walkers = devices.own_share(walkers)
        at_once = _molecules_at_once(chunk, walkers)
        return devices.gather(chunked_map(one_molecule, at_once, generated, systems, walkers))

    def _bucket_pseudopotential(
        self, params: Params, generated: Params, systems: System, walkers: Array, keys: Array
    ) -> Array:
        quadrature = self.settings.quadrature
        chunk = max(self.chunks(systems.shape).forward // quadrature.evaluations(systems.shape), 1)

        def one_molecule(generated: Params, system: System, walkers: Array, keys: Array) -> Array:
            log_psi = self._log_psi(params, generated, system)
            return chunked_map(
                lambda x, key: pseudopotential_energy(log_psi, system, x, quadrature, key),
                *(chunk, walkers, keys),
            )

        keys = jax.vmap(lambda key: jax.random.split(key, walkers.shape[1]))(keys)
        walkers, keys = devices.own_share(walkers), devices.own_share(keys)
        at_once = _molecules_at_once(chunk, walkers)
        return devices.gather(chunked_map(one_molecule, at_once, generated, systems, walkers, keys))


def _molecules_at_once(chunk: int, walkers: Array) -> int:
    """On a CPU, weights that differ within a batch slow both the kernels and their compilation."""
    return 1 if jax.default_backend() == "cpu" else chunk // walkers.shape[1]
