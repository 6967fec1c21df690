"""Takes the walkers of a set of molecules through their programs, on every lane.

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
from globe_ferminet.sampling.bucket_programs import BucketPrograms, Pool, Turn, WalkerSettings
from globe_ferminet.sampling.chains import Chains, Stream, random_stream
from globe_ferminet.sampling.warp import carried
from globe_ferminet.structures.structure import Structure


class Batch(NamedTuple):
    """The molecules of one step, as arrays on the devices."""

    molecules: list[int]
    systems: System  # stacked, at the covering shape
    by_bucket: list[System]
    members: list[Array]  # for each bucket, their places in it


class Visit(NamedTuple):
    """What one lane found for one bucket. It may still be under way on the devices."""

    accepted: Any = None
    energies: Any = None
    further: Any = None


# From (bucket, turn, pool, energies) to `Visit.further`.
Further = Callable[[int, Turn, Pool, Array], Any]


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
        self._generate = Program(self._generate_all, hardware, ("generate", self.network, layout))
        self._own = hardware.put([*map(self.lanes.own, range(self.lanes.parts))])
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
        """A program that runs on each lane. `identity` need not hold the network or the chunks."""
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

    def prepare(self, params: Params, chains: Chains, further: Further | None = None) -> list[Any]:
        """Starts to compile every program. Returns the shapes of a lane's visits."""
        batch, visits = self.batch(0), []
        generated = self._generate.prepare(params, batch.systems)
        for k, pool in enumerate(chains.on_devices(self.plan, self.lanes, self.hardware)[0]):
            turn = self._turn(params, generated, batch, k, 0)
            keys = self._keys(np.random.default_rng(0), k)[0]
            energies = self.buckets[k].prepare(turn, pool, keys, *self._strides(batch, chains, k))
            visits.append(Visit(None, energies, further and further(k, turn, pool, energies)))
        return visits

    def generate(self, params: Params, batch: Batch) -> list[Params]:
        """Globe's output for each bucket."""
        return self._generate(params, batch.systems)

    def visit(
        self,
        params: Params,
        generated: list[Params],
        batch: Batch,
        chains: Chains,
        rng: np.random.Generator,
        move: bool = True,
        measure: bool = True,
        further: Further | None = None,
    ) -> list[list[Visit]]:
        """Moves and measures the walkers of each lane and bucket. No lane waits for another."""
        buckets = range(len(self.buckets))
        move_keys, energy_keys = ([self._keys(rng, k) for k in buckets] for _ in range(2))

        def on_lane(lane: int, pools: list[Pool]) -> list[Visit]:
            visits = []
            for k, programs in enumerate(self.buckets):
                turn, accepted, energies = self._turn(params, generated, batch, k, lane), None, None
                if move:
                    pools[k], accepted = programs.move(
                        turn, pools[k], move_keys[k][lane], *self._strides(batch, chains, k)
                    )
                if measure:
                    energies = programs.energies(turn, pools[k], energy_keys[k][lane])
                more = further and energies is not None and further(k, turn, pools[k], energies)
                visits.append(Visit(accepted, energies, more))
            return visits

        pools = chains.on_devices(self.plan, self.lanes, self.hardware)
        return self.lanes.map(on_lane, range(len(pools)), pools)

    def move(
        self,
        params: Params,
        generated: list[Params],
        batch: Batch,
        chains: Chains,
        rng: np.random.Generator,
    ) -> np.ndarray:
        """Moves the walkers in `chains`, and returns each molecule's acceptance."""
        return acceptance(self.visit(params, generated, batch, chains, rng, measure=False))

    def energies(
        self,
        params: Params,
        generated: list[Params],
        batch: Batch,
        chains: Chains,
        rng: np.random.Generator,
        move: bool = True,
    ) -> np.ndarray:
        """The local energies of the walkers in `chains`, by default after moving them."""
        visits = self.visit(params, generated, batch, chains, rng, move)
        return checked_energies(self.joined_energies(visits), batch, chains)

    def on_walkers(
        self,
        function: Callable[[int, Turn, Pool, Any], Any],
        params: Params,
        generated: list[Params],
        batch: Batch,
        chains: Chains,
        rng: np.random.Generator,
    ) -> list[list[Any]]:
        """function(bucket, turn, pool, keys), for each lane and bucket."""
        keys = [self._keys(rng, k) for k in range(len(self.buckets))]

        def on_lane(lane: int, pools: list[Pool]) -> list[Any]:
            return [
                function(k, self._turn(params, generated, batch, k, lane), pool, keys[k][lane])
                for k, pool in enumerate(pools)
            ]

        pools = chains.on_devices(self.plan, self.lanes, self.hardware)
        return self.lanes.map(on_lane, range(len(pools)), pools)

    def relocate(self, structures: Sequence[Structure], chains: Chains) -> None:
        """Goes to other geometries of the same molecules. The walkers follow their nuclei."""
        for walkers, old, new in zip(chains.walkers, self.structures, structures, strict=True):
            own = walkers[:, :, : len(new.orbitals)]
            own[:] = carried(own, old, new)
        self.structures, self._last_batch = structures, None
        self._system.cache_clear()

    def joined_energies(self, visits: list[list[Visit]]) -> list[Any]:
        """The local energies of each bucket, over all lanes."""
        return self.lanes.join([[visit.energies for visit in lane] for lane in visits])

    def _turn(
        self, params: Params, generated: list[Params], batch: Batch, bucket: int, lane: int
    ) -> Turn:
        own = generated[bucket], batch.by_bucket[bucket], batch.members[bucket]
        return Turn(wave_params(params), *own, self._own[lane])

    def _strides(self, batch: Batch, chains: Chains, bucket: int) -> tuple[np.ndarray, np.int32]:
        """The widths and the number of moves."""
        widths = chains.width[batch.molecules[self.plan.rows[bucket]]]
        return widths.astype(self.hardware.dtype), np.int32(self.moves[bucket])

    def _keys(self, rng: np.random.Generator, bucket: int) -> np.ndarray:
        """A random key for each lane and molecule."""
        shape = self.lanes.parts, self.plan.buckets[bucket].quota, 2
        return rng.integers(2**32, size=shape, dtype=np.uint32)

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


def acceptance(visits: list[list[Visit]]) -> np.ndarray:
    """The share of each molecule's moves that were accepted."""
    shares = [np.concatenate([visit.accepted for visit in lane]) for lane in visits]
    return np.mean(shares, axis=0, dtype=float)


def checked_energies(by_bucket: list[Any], batch: Batch, chains: Chains) -> np.ndarray:
    """(molecules, walkers) in float64. A failed walker has NaN, and restarts from another."""
    energies = np.concatenate(by_bucket).astype(float)
    valid = np.isfinite(energies)
    chains.replace_failed(batch.molecules, valid)
    return np.where(valid, energies, np.nan)
