"""The means of quantities that are sampled together, and their error bars.

There are two estimates of an error, and the larger one counts. The walkers are independent chains,
so the scatter of their own means is right at any autocorrelation. Reblocking the series of steps
also sees what the walkers have in common.
"""

import dataclasses
import math
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

FEWEST_STEPS_PER_CORRELATION = 16


@dataclasses.dataclass
class Tally:
    """Running sums of one molecule's samples. Checkpoints store its fields by name."""

    sums: Any = 0.0  # (walkers, K)
    counts: Any = 0  # of each walker's finite samples
    means: list[np.ndarray] = dataclasses.field(default_factory=list)  # of each step
    dropped: int = 0

    def add(self, samples: Float[np.ndarray, "B K"]) -> None:
        valid = np.isfinite(samples).all(axis=1)
        self.sums = self.sums + np.where(valid[:, None], samples, 0)
        self.counts = self.counts + valid
        self.dropped += int(np.count_nonzero(~valid))
        if valid.any():
            self.means.append(samples[valid].mean(axis=0))

    def to_store(self) -> dict[str, Any]:
        """The arrays that a checkpoint stores. There are none before the first sample."""
        return vars(self) | {"means": np.array(self.means)} if np.ndim(self.counts) else {}

    @classmethod
    def restored(cls, stored: dict[str, np.ndarray]) -> "Tally":
        return cls(stored["sums"], stored["counts"], list(stored["means"]), int(stored["dropped"]))

    @property
    def mean(self) -> Float[np.ndarray, " K"]:
        return self.sums.sum(axis=0) / self.counts.sum()

    def covariance(self, gradients: Float[np.ndarray, "K D"]) -> Float[np.ndarray, "D D"]:
        """The covariance of D functions of the mean, from the scatter of the walkers."""
        shares = (self.sums - self.counts[:, None] * self.mean) @ gradients / self.counts.sum()
        return shares.T @ shares * len(shares) / (len(shares) - 1)

    def both_errors(self, gradients: Float[np.ndarray, "K D"]) -> Float[np.ndarray, "2 D"]:
        """The errors from the walkers and from reblocking. The latter may be NaN."""
        series = np.reshape(self.means, (-1, len(gradients))) @ gradients
        scatter = np.sqrt(np.diag(self.covariance(gradients)))
        return np.array([scatter, [*map(reblocked_error, series.T)]])

    def errors(self, gradients: Float[np.ndarray, "K D"]) -> Float[np.ndarray, " D"]:
        return np.fmax(*self.both_errors(gradients))


def reblocked_error(series: np.ndarray) -> float:
    """The standard error by reblocking, or NaN if the series is too short to show a plateau."""
    with warnings.catch_warnings(action="ignore"):  # pyblock warns about its optional plotting
        from pyblock import blocking

        if len(series) < FEWEST_STEPS_PER_CORRELATION:
            return math.nan
        if np.ptp(series) == 0:
            return 0.0
        levels = blocking.reblock(series)
        [best] = blocking.find_optimal_block(len(series), levels)
    return math.nan if math.isnan(best) else float(levels[best].std_err)
