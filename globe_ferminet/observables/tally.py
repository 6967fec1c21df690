"""Means and error bars of several quantities that are sampled together."""

from typing import Any

import numpy as np
from jaxtyping import Float

from globe_ferminet.vmc.statistics import reblocked_error


class Tally:
    def __init__(self) -> None:
        self.dropped = 0
        self._sums: Any = 0.0  # for each walker
        self._counts: Any = 0
        self._step_means: list[np.ndarray] = []

    def add(self, samples: Float[np.ndarray, "B K"]) -> None:
        valid = np.isfinite(samples).all(axis=1)
        self._sums += np.where(valid[:, None], samples, 0)
        self._counts += valid
        self.dropped += int(np.count_nonzero(~valid))
        if valid.any():
            self._step_means.append(samples[valid].mean(axis=0))

    def to_store(self) -> dict[str, Any]:
        """Nothing before the first sample."""
        if not np.ndim(self._counts):
            return {}
        means = np.array(self._step_means)
        return {"dropped": self.dropped, "sums": self._sums, "counts": self._counts, "means": means}

    def restore(self, stored: dict[str, np.ndarray]) -> None:
        self.dropped, self._step_means = int(stored["dropped"]), list(stored["means"])
        self._sums, self._counts = stored["sums"].copy(), stored["counts"].copy()

    @property
    def mean(self) -> Float[np.ndarray, " K"]:
        return self._sums.sum(axis=0) / self._counts.sum()

    def covariance(self, slopes: Float[np.ndarray, "K D"]) -> Float[np.ndarray, "D D"]:
        """The covariance of D functions of the mean, from their slopes and the walkers' scatter."""
        pulls = (self._sums - self._counts[:, None] * self.mean) @ slopes / self._counts.sum()
        return pulls.T @ pulls * len(pulls) / (len(pulls) - 1)

    def errors(self, slopes: Float[np.ndarray, "K D"]) -> Float[np.ndarray, " D"]:
        """As for the energy: the larger of that scatter and of reblocking the steps."""
        series = np.reshape(self._step_means, (-1, len(slopes))) @ slopes
        reblocked = [reblocked_error(column) or 0 for column in series.T]
        return np.maximum(np.sqrt(np.diag(self.covariance(slopes))), reblocked)
