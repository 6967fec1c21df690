"""What persists for each molecule between steps: walkers, move width and running statistics."""

import dataclasses
import enum
from collections.abc import Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.networks.system import pad_to

TARGET_ACCEPTANCE = 0.35  # a random walk in many dimensions mixes best well below one half
_SPREAD_DECAY = 0.99


class Stream(enum.IntEnum):
    WEIGHTS, WALKERS, PRETRAINING, BURN_IN, TRAINING, SETTLING, EVALUATION = range(7)


def random_stream(seed: int, stream: Stream, *counters: int) -> np.random.Generator:
    """Randomness depends only on the seed and step, so a resumed run repeats an unbroken one."""
    return np.random.default_rng([seed, stream, *counters])


@dataclasses.dataclass
class Chains:
    """Arrays over the molecules of a set."""

    walkers: np.ndarray  # (molecules, walkers, 2, orbitals, 3), in frame coordinates
    width: np.ndarray
    accepted: np.ndarray  # summed since the width last changed
    visits: np.ndarray  # steps since then
    spread_sum: np.ndarray  # decaying sum of the local energy's standard deviation
    spread_weight: np.ndarray

    def adapt_widths(self, molecules: Sequence[int], accepted: np.ndarray, frequency: int) -> None:
        rows = np.asarray(molecules)
        self.accepted[rows] += accepted
        self.visits[rows] += 1
        due = rows[self.visits[rows] >= frequency]
        self.width[due] *= np.exp(self.accepted[due] / self.visits[due] - TARGET_ACCEPTANCE)
        self.accepted[due] = self.visits[due] = 0

    def track_spread(self, molecules: Sequence[int], spread: np.ndarray) -> np.ndarray:
        """The running mean of each molecule's spread, after this observation."""
        rows = np.asarray(molecules)
        seen = np.isfinite(spread)
        for array, value in [(self.spread_sum, spread[seen]), (self.spread_weight, 1)]:
            array[rows[seen]] = _SPREAD_DECAY * array[rows[seen]] + value
        return self.spread_sum[rows] / self.spread_weight[rows]

    def replace_failed(self, molecules: Sequence[int], valid: np.ndarray) -> None:
        """Restarts each walker that has no finite energy from a sound one of the same molecule."""
        for molecule, sound in zip(molecules, valid, strict=True):
            if sound.any() and not sound.all():
                donors = np.resize(np.flatnonzero(sound), np.count_nonzero(~sound))
                self.walkers[molecule, ~sound] = self.walkers[molecule, donors]

    def resize(self, count: int) -> bool:
        """Drops or repeats walkers. True if there are repeats, which must move apart before use."""
        before = self.walkers.shape[1]
        self.walkers = self.walkers[:, np.arange(count) % before]
        return count > before


def start_chains(
    structures: Sequence[Structure],
    count: int,
    init_width: float,
    move_width: float,
    rng: np.random.Generator,
    dtype: Any,
) -> Chains:
    shape = (count, 2, max(len(structure.orbitals) for structure in structures), 3)
    walkers = [pad_to(s.draw_electrons(rng, count, init_width), shape) for s in structures]
    ones = np.ones(len(structures))
    return Chains(
        np.array(walkers, dtype), move_width * ones, 0 * ones, 0 * ones, 1 * ones, 1 * ones
    )
