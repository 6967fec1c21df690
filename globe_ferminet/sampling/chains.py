"""What persists for each molecule between steps: walkers, move width and running statistics."""

import enum
from collections.abc import Sequence

import numpy as np
from jaxtyping import Array

from globe_ferminet.parallel.buckets import Plan
from globe_ferminet.parallel.devices import Devices
from globe_ferminet.parallel.lanes import Lanes

TARGET_ACCEPTANCE = 0.35  # a random walk in many dimensions mixes best well below one half
_STD_DECAY = 0.99


class Stream(enum.IntEnum):
    WEIGHTS, WALKERS, PRETRAINING, BURN_IN, TRAINING, SETTLING, EVALUATION = range(7)
    OBSERVABLES, CLOUD = 7, 8


def random_stream(seed: int, stream: Stream, *counters: int) -> np.random.Generator:
    """Randomness depends only on the seed and step, so a resumed run repeats an unbroken one."""
    return np.random.default_rng([seed, stream, *counters])


class Chains:
    """The Markov chains of a set, as arrays over its molecules."""

    def __init__(
        self,
        walkers: np.ndarray,  # (molecules, walkers, 2, orbitals, 3), in frame coordinates
        width: np.ndarray,
        accepted: np.ndarray,  # summed since the width last changed
        visits: np.ndarray,  # steps since then
        spread_sum: np.ndarray,  # decaying sum of the local energy's standard deviation
        spread_weight: np.ndarray,
    ) -> None:
        self._walkers, self.width, self.accepted, self.visits = walkers, width, accepted, visits
        self.spread_sum, self.spread_weight = spread_sum, spread_weight
        # While the walkers are on the devices: how they are split, and their arrays there.
        self._split: tuple[Plan, Lanes] | None = None
        self._pools: list[list[Array]] = []

    @property
    def walkers(self) -> np.ndarray:
        """Brings the walkers back from the devices, so that changes to the array count."""
        if self._split:
            (plan, lanes), self._split = self._split, None
            for bucket, pool in zip(plan.buckets, lanes.join(self._pools), strict=True):
                self._walkers[list(bucket.members), :, :, : bucket.shape.orbitals] = pool
        return self._walkers

    @walkers.setter
    def walkers(self, walkers: np.ndarray) -> None:
        self._walkers, self._split = walkers, None

    def on_devices(self, plan: Plan, lanes: Lanes, hardware: Devices) -> list[list[Array]]:
        """The walkers of each lane and bucket. A caller that moves them updates these lists."""
        if self._split != (plan, lanes):
            by_bucket = [
                lanes.split(self.walkers[list(bucket.members), :, :, : bucket.shape.orbitals])
                for bucket in plan.buckets
            ]
            self._pools = hardware.put([list(lane) for lane in zip(*by_bucket, strict=True)])
            self._split = plan, lanes
        return self._pools

    def to_store(self) -> dict[str, np.ndarray]:
        public = {name: array for name, array in vars(self).items() if not name.startswith("_")}
        return {"walkers": self.walkers} | public

    def adapt_widths(self, molecules: Sequence[int], accepted: np.ndarray, frequency: int) -> None:
        rows = np.asarray(molecules)
        self.accepted[rows] += accepted
        self.visits[rows] += 1
        due = rows[self.visits[rows] >= frequency]
        self.width[due] *= np.exp(self.accepted[due] / self.visits[due] - TARGET_ACCEPTANCE)
        self.accepted[due] = self.visits[due] = 0

    def spread_history(self, molecules: Sequence[int]) -> np.ndarray:
        """The decayed (sum, weight) of each molecule's past standard deviations of E_L."""
        return _STD_DECAY * np.array([self.spread_sum, self.spread_weight])[:, molecules]

    def track_spread(self, molecules: Sequence[int], spread: np.ndarray) -> None:
        seen = np.isfinite(spread)
        rows = np.asarray(molecules)[seen].tolist()
        total, weight = self.spread_history(rows)
        self.spread_sum[rows], self.spread_weight[rows] = total + spread[seen], weight + 1

    def replace_failed(self, molecules: Sequence[int], valid: np.ndarray) -> None:
        """Restarts each walker that is not `valid` from a sound one of the same molecule."""
        for molecule, sound in zip(molecules, valid, strict=True):
            if sound.any() and not sound.all():
                donors = np.resize(np.flatnonzero(sound), np.count_nonzero(~sound))
                self.walkers[molecule, ~sound] = self.walkers[molecule, donors]

    def resize(self, count: int) -> bool:
        """Drops or repeats walkers. True if there are repeats, which must move apart before use."""
        before = self.walkers.shape[1]
        self.walkers = self.walkers[:, np.arange(count) % before]
        return count > before
