"""Means and error bars of correlated Monte Carlo samples."""

import dataclasses
import math
import warnings
from typing import NamedTuple

import numpy as np

from globe_ferminet.errors import Doubt

_MIN_STEPS_PER_CORRELATION = 16
_DRIFT_SIGMAS = 4.0
_MARGIN, _MOST_GROWTH = 1.2, 8


class Moments(NamedTuple):
    """The local energy over the walkers of one step, for each molecule, without non-finite ones."""

    energy: np.ndarray
    variance: np.ndarray
    error: np.ndarray
    dropped: np.ndarray


def moments(energies: np.ndarray) -> Moments:
    valid = np.isfinite(energies)
    count = valid.sum(axis=1)
    with np.errstate(all="ignore"):
        mean = np.where(valid, energies, 0).sum(axis=1) / count
        variance = (np.where(valid, energies - mean[:, None], 0) ** 2).sum(axis=1) / (count - 1)
        variance = np.where(count > 1, variance, np.nan)
        return Moments(mean, variance, np.sqrt(variance / count), energies.shape[1] - count)


def pooled(each: Moments) -> Moments:
    """The moments of several molecules as one. Their energies' differences count as no variance."""
    error = np.linalg.norm(each.error, axis=0, keepdims=True) / len(each.error)
    energy, variance = each.energy.mean(keepdims=True), each.variance.mean(keepdims=True)
    return Moments(energy, variance, error, each.dropped.sum(keepdims=True))


def format_energy(energy: float, error: float) -> str:
    """A value and its error, rounded to two digits of the error."""
    if not (math.isfinite(energy) and math.isfinite(error)):
        return f"{energy:.4f} ± {error}"
    digits = min(max(1 - math.floor(math.log10(error)), 0), 8) if error > 0 else 8
    return f"{energy:.{digits}f} ± {error:.{digits}f}"


def reblocked_error(series: np.ndarray) -> float | None:
    """The standard error by reblocking, or None if the series is too short to show a plateau."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pyblock warns about its optional plotting on import
        from pyblock import blocking

        if len(series) < _MIN_STEPS_PER_CORRELATION:
            return None
        if np.ptp(series) == 0:
            return 0.0
        levels = blocking.reblock(series)
        [best] = blocking.find_optimal_block(len(series), levels)
    return None if math.isnan(best) else float(levels[best].std_err)


def running_estimate(energies: np.ndarray, errors: np.ndarray) -> tuple[float, float]:
    """The mean of recent steps. The scatter of five blocks allows for autocorrelation."""
    error = math.sqrt(np.mean(errors**2) / len(errors))
    if len(energies) >= 10:
        blocks = [block.mean() for block in np.array_split(energies, 5)]
        error = max(error, float(np.std(blocks, ddof=1)) / math.sqrt(5))
    return float(energies.mean()), error


@dataclasses.dataclass(frozen=True)
class Estimate:
    energy: float
    error: float  # the larger of the next two
    error_reblocked: float | None  # from the series of step means
    error_walkers: float  # from the scatter of each walker's own mean
    variance: float  # of the local energy
    autocorrelation: float  # steps per independent sample
    steps: int
    walkers: int
    dropped: int
    warnings: tuple[str, ...]


class Accumulator:
    """Collects the local energies of one molecule at frozen weights."""

    def __init__(self, steps: int, walkers: int) -> None:
        self.planned, self._middle = steps, steps / 2
        self.steps: list[Moments] = []
        self._sums = np.zeros((2, walkers))  # for each half of the run
        self._counts = np.zeros((2, walkers))

    def to_store(self) -> dict[str, np.ndarray]:
        plan, steps = np.array([self.planned, self._middle]), np.reshape(self.steps, (-1, 4))
        return {"plan": plan, "steps": steps, "sums": self._sums, "counts": self._counts}

    @classmethod
    def restored(cls, stored: dict[str, np.ndarray]) -> "Accumulator":
        sample = cls(int(stored["plan"][0]), 0)
        sample._middle, sample.steps = stored["plan"][1], [Moments(*x) for x in stored["steps"]]
        sample._sums, sample._counts = stored["sums"].copy(), stored["counts"].copy()
        return sample

    @property
    def spread(self) -> float:
        """The mean of the steps' standard deviations, which a rare outlier hardly moves."""
        return float(np.nanmean(np.sqrt([step.variance for step in self.steps])))

    def plan_for(self, excess: float) -> None:
        """Plans the further steps for an error bar that is `excess` times too large, if any."""
        done = len(self.steps)
        if not excess > 1:
            return
        # Aiming lower keeps the looks few, and so the chance of stopping on a lucky error bar.
        self.planned = math.ceil(done * min(_MARGIN * excess**2, _MOST_GROWTH))
        self._end_first_half(done)

    def plan_steps(self, steps: int) -> None:
        """Plans so many steps in all, but keeps every one that has been taken."""
        done = len(self.steps)
        self.planned = max(steps, done)
        if done <= max(self._middle, self.planned / 2):
            self._end_first_half(max(done, self.planned / 2))

    def _end_first_half(self, middle: float) -> None:
        """All steps so far belong to the first half, which lasts until `middle`."""
        self._middle = middle
        for halves in (self._sums, self._counts):
            halves[:] = halves.sum(axis=0), 0 * halves[1]

    def add(self, energies: np.ndarray) -> None:
        half = int(len(self.steps) >= self._middle)
        valid = np.isfinite(energies)
        self._sums[half] += np.where(valid, energies, 0)
        self._counts[half] += valid
        self.steps.append(Moments(*(field[0] for field in moments(energies[None]))))

    def estimate(self) -> Estimate:
        energies, variances, _, dropped = np.array(self.steps).T
        usable = np.isfinite(variances)
        energies = energies[usable]
        # The scatter of the step means already holds 1 / walkers of the variance.
        walkers = self._sums.shape[1] - dropped[usable]
        variance = float(np.mean(variances[usable] * (1 - 1 / walkers)) + energies.var())
        with np.errstate(all="ignore"):
            # Walkers are independent chains, so their scatter is right at any autocorrelation.
            by_walker = moments(self._sums.sum(axis=0)[None] / self._counts.sum(axis=0))
            shift = moments(np.diff(self._sums / self._counts, axis=0))
        error_walkers, error_reblocked = float(by_walker.error[0]), reblocked_error(energies)
        error = max(error_walkers, error_reblocked or 0)
        correlation = error_walkers**2 * self._counts.sum() / variance if variance else 1.0
        notes: list[str] = []
        if error_reblocked is None or len(energies) < _MIN_STEPS_PER_CORRELATION * correlation:
            notes.append("too few steps to check the error bar; raise evaluate.steps")
        drift, noise = shift.energy[0], shift.error[0]
        if len(energies) > 1 and not self._counts[1].any():  # it ended before its planned middle
            first, second = np.array_split(energies, 2)
            drift, noise = second.mean() - first.mean(), 2 * error
        if abs(drift) > _DRIFT_SIGMAS * noise:
            change = format_energy(drift, noise)
            notes.append(Doubt(f"drift of {change} between the two halves; raise mcmc.burn_in"))
        if dropped.any():
            notes.append(f"{int(dropped.sum())} non-finite samples were dropped")
        return Estimate(
            energy=float(energies.mean()),
            error=error,
            error_reblocked=error_reblocked,
            error_walkers=error_walkers,
            variance=variance,
            autocorrelation=float(correlation),
            steps=len(energies),
            walkers=self._sums.shape[1],
            dropped=int(dropped.sum()),
            warnings=tuple(notes),
        )
