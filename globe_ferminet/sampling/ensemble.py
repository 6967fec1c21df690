"""Takes the walkers of one step's molecules through the compiled functions, on every lane."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array

from globe_ferminet.networks.scope import Params
from globe_ferminet.sampling.bucket_programs import Pool, Turn
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.sampling.walker_programs import WalkerPrograms, wave_params


class Visit(NamedTuple):
    """The results of one lane for one bucket. The devices may still be computing them."""

    accepted: Any = None
    energies: Any = None
    further: Any = None


# Computes `Visit.further` from (bucket, turn, pool, energies).
Further = Callable[[int, Turn, Pool, Array], Any]


class Ensemble:
    """The walkers of the molecules that a step takes, under one set of parameters."""

    def __init__(
        self, programs: WalkerPrograms, params: Params, chains: Chains, step: int = 0
    ) -> None:
        self.programs, self.params, self.chains = programs, params, chains
        self.batch = programs.batch(step)
        self.molecules = self.batch.molecules

    @functools.cached_property
    def generated(self) -> list[Params]:
        """The generator's output for each bucket."""
        return self.programs.generate(self.params, self.batch.systems)

    def prepare(self, further: Further | None = None) -> list[Visit]:
        """Starts to compile every function. Returns the shapes of a lane's visits."""
        generated, visits = self.programs.generate.prepare(self.params, self.batch.systems), []
        keys = self._keys(np.random.default_rng(0))
        for k, pool in enumerate(self._pools()[0]):
            turn = self._turn(generated, k, 0)
            energies = self.programs.buckets[k].prepare(turn, pool, keys[k][0], *self._strides(k))
            visits.append(Visit(None, energies, further and further(k, turn, pool, energies)))
        return visits

    def visit(
        self,
        rng: np.random.Generator,
        move: bool = True,
        measure: bool = True,
        further: Further | None = None,
    ) -> list[list[Visit]]:
        """Moves and measures the walkers of each lane and bucket. No lane waits for another."""
        move_keys, energy_keys, pools = self._keys(rng), self._keys(rng), self._pools()

        def on_bucket(k: int, lane: int, turn: Turn) -> Visit:
            programs, own, accepted = self.programs.buckets[k], pools[lane], None
            if move:
                own[k], accepted = programs.move(
                    turn, own[k], move_keys[k][lane], *self._strides(k)
                )
            if not measure:
                return Visit(accepted)
            energies = programs.energies(turn, own[k], energy_keys[k][lane])
            return Visit(accepted, energies, further and further(k, turn, own[k], energies))

        return self._on_lanes(on_bucket)

    def on_walkers(
        self, function: Callable[[int, Turn, Pool, Any], Any], rng: np.random.Generator
    ) -> list[list[Any]]:
        """function(bucket, turn, pool, keys), for each lane and bucket."""
        keys, pools = self._keys(rng), self._pools()
        return self._on_lanes(
            lambda k, lane, turn: function(k, turn, pools[lane][k], keys[k][lane])
        )

    def move(self, rng: np.random.Generator) -> np.ndarray:
        """Moves the walkers, and returns each molecule's acceptance."""
        return acceptance(self.visit(rng, measure=False))

    def energies(self, rng: np.random.Generator, move: bool = True) -> np.ndarray:
        """The `checked` local energies, by default after moving the walkers."""
        return self.checked(self.joined_energies(self.visit(rng, move)))

    def joined_energies(self, visits: list[list[Visit]]) -> list[Any]:
        """The local energies of each bucket, over all lanes."""
        return self.programs.lanes.join([[visit.energies for visit in lane] for lane in visits])

    def checked(self, by_bucket: list[Any]) -> np.ndarray:
        """(molecules, walkers) in float64. A failed walker has NaN, and restarts from another."""
        energies = np.concatenate(by_bucket).astype(float)
        self.chains.replace_failed(self.molecules, valid := np.isfinite(energies))
        return np.where(valid, energies, np.nan)

    def _pools(self) -> list[list[Pool]]:
        return self.chains.on_devices(
            self.programs.plan, self.programs.lanes, self.programs.hardware
        )

    def _on_lanes(self, function: Callable[[int, int, Turn], Any]) -> list[list[Any]]:
        generated, lanes = self.generated, self.programs.lanes

        def on_lane(lane: int) -> list[Any]:
            return [
                function(k, lane, self._turn(generated, k, lane)) for k in range(len(generated))
            ]

        return lanes.map(on_lane, range(lanes.parts))

    def _turn(self, generated: list[Params], bucket: int, lane: int) -> Turn:
        own = generated[bucket], self.batch.by_bucket[bucket], self.batch.members[bucket]
        return Turn(wave_params(self.params), *own, self.programs.own[lane])

    def _strides(self, bucket: int) -> tuple[np.ndarray, np.int32]:
        """The widths and the number of moves."""
        widths = self.chains.width[self.molecules[self.programs.plan.rows[bucket]]]
        return widths.astype(self.programs.hardware.dtype), np.int32(self.programs.moves[bucket])

    def _keys(self, rng: np.random.Generator) -> list[np.ndarray]:
        """For each bucket, a random key for each lane and molecule."""
        shapes = [(self.programs.lanes.parts, b.quota, 2) for b in self.programs.plan.buckets]
        return [rng.integers(2**32, size=shape, dtype=np.uint32) for shape in shapes]


def acceptance(visits: list[list[Visit]]) -> np.ndarray:
    """The share of each molecule's moves that were accepted."""
    shares = [np.concatenate([visit.accepted for visit in lane]) for lane in visits]
    return np.mean(shares, axis=0, dtype=float)
