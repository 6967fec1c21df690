"""The compiled functions that act on the walkers of a set of molecules, and their inputs.

Globe runs once for the whole step, at the shape that covers all buckets. The work on walkers runs
at each bucket's own shape.
"""

import functools
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array

from globe_ferminet.hamiltonian.local_energy import LocalEnergy
from globe_ferminet.networks.ansatz import Ansatz, Trial
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System, make_system, pad_to
from globe_ferminet.parallel.buckets import Plan
from globe_ferminet.parallel.chunking import Chunks
from globe_ferminet.parallel.devices import Devices, Program
from globe_ferminet.parallel.lanes import choose_lanes
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.sampling.bucket_programs import BucketPrograms, WalkerSettings
from globe_ferminet.sampling.chains import Chains, Stream, random_stream
from globe_ferminet.sampling.warp import carried
from globe_ferminet.structures.structure import Structure


class Batch(NamedTuple):
    """The molecules of one step, as arrays on the devices."""

    molecules: list[int]
    systems: System  # stacked, at the covering shape
    by_bucket: list[System]
    members: list[Array]  # for each bucket, their places in it


@functools.partial(jax.jit, static_argnums=0)
def generate_batch(network: Ansatz, params: Params, systems: System) -> Params:
    return jax.vmap(jax.jit(functools.partial(network.generate, Scope(params))))(systems)


def wave_params(params: Params) -> Params:
    return {name: value for name, value in params.items() if not name.startswith("generator/")}


class WalkerPrograms:
    def __init__(
        self,
        trial: Trial,
        plan: Plan,
        backend: Backend,
        settings: WalkerSettings,
        hardware: Devices,
    ) -> None:
        self.network, self.structures, self.places, _ = trial
        self.plan = plan
        self.backend, self.settings, self.hardware = backend, settings, hardware
        self.lanes = choose_lanes(plan.walkers, hardware.mesh.size)
        self.moves = [settings.mcmc.moves(bucket.shape) for bucket in plan.buckets]
        self._last_batch: Batch | None = None
        self._system = functools.cache(self._make_system)
        layout = tuple((bucket.shape, bucket.quota) for bucket in plan.buckets)
        self.generate = Program(self._generate_all, hardware, ("generate", self.network, layout))
        self.own = hardware.put([*map(self.lanes.own, range(self.lanes.parts))])
        self.buckets = []
        for shape, members, _ in plan.buckets:
            quadrature = settings.quadrature.suited_to(
                [self.structures[m].molecule for m in members]
            )
            energy = LocalEnergy(self.chunks(shape), quadrature, settings.laplacian, backend)
            self.buckets.append(
                BucketPrograms(self.network, energy, backend, settings.mcmc, self.lane_program)
            )

    def lane_program(
        self, function: Callable[..., Any], identity: Hashable, **options: Any
    ) -> Program:
        """Compiles a function for the lanes. `identity` need not hold the network or the chunks."""
        chunking = self.settings.max_vmap_batch_size
        whole = identity, self.network, self.backend.name, chunking
        return Program(function, self.hardware, whole, one_thread=self.lanes.busy, **options)

    def chunks(self, shape: Shape) -> Chunks:
        return self.settings.chunks(self.network, shape)

    def batch(self, step: int) -> Batch:
        molecules = self.plan.minibatch(step)
        if self._last_batch is None or self._last_batch.molecules != molecules:
            parts = [
                (bucket, molecules[rows])
                for bucket, rows in zip(self.plan.buckets, self.plan.rows, strict=True)
            ]
            self._last_batch = Batch(
                molecules,
                self._stack(molecules, self.plan.shape),
                [self._stack(own, bucket.shape) for bucket, own in parts],
                self.hardware.put([np.array([*map(b.members.index, own)]) for b, own in parts]),
            )
        return self._last_batch

    def new_chains(self, seed: int, count: int | None = None) -> Chains:
        """`count` walkers for each molecule, by default as many as a step takes."""
        mcmc, rng = self.settings.mcmc, random_stream(seed, Stream.WALKERS)
        shape = (count or self.plan.walkers, 2, self.plan.shape.orbitals, 3)
        drawn = [one.draw_electrons(rng, shape[0], mcmc.init_width) for one in self.structures]
        walkers = np.array([pad_to(own, shape) for own in drawn], self.hardware.dtype)
        ones = np.ones(len(drawn))
        return Chains(walkers, mcmc.move_width * ones, 0 * ones, 0 * ones, 1 * ones, 1 * ones)

    def restored_chains(self, stored: Mapping[str, np.ndarray]) -> Chains:
        return Chains(**{**stored, "walkers": stored["walkers"].astype(self.hardware.dtype)})

    def relocate(self, structures: Sequence[Structure], chains: Chains) -> None:
        """Goes to other geometries of the same molecules. The walkers follow their nuclei."""
        for walkers, old, new in zip(chains.walkers, self.structures, structures, strict=True):
            own = walkers[:, :, : len(new.orbitals)]
            own[:] = carried(own, old, new)
        self.structures, self._last_batch = structures, None
        self._system.cache_clear()

    def _make_system(self, molecule: int, shape: Shape) -> System:
        return make_system(
            self.structures[molecule], shape, self.places[molecule], self.hardware.dtype
        )

    def _stack(self, molecules: list[int], shape: Shape) -> System:
        systems = [self._system(molecule, shape) for molecule in molecules]
        return self.hardware.put(jax.tree.map(lambda *arrays: np.stack(arrays), *systems))

    def _generate_all(self, params: Params, systems: System) -> list[Params]:
        generated = generate_batch(self.network, params, systems)
        return [
            self.network.crop(
                {name: array[rows] for name, array in generated.items()}, bucket.shape
            )
            for rows, bucket in zip(self.plan.rows, self.plan.buckets, strict=True)
        ]
