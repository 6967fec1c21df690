"""Collects the local energies of a molecule, and checks that their mean can be trusted."""

import dataclasses
import math

import numpy as np

from globe_ferminet.errors import Doubt
from globe_ferminet.measurement.tally import FEWEST_STEPS_PER_CORRELATION, Tally
from globe_ferminet.moments import Moments, moments
from globe_ferminet.text import format_energy

_DRIFT_SIGMAS = 4.0
_MARGIN, _MOST_GROWTH = 1.2, 8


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
    """Collects the local energies of one molecule at frozen parameters."""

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
    def steps_left(self) -> int:
        return self.planned - len(self.steps)

    @property
    def spread(self) -> float:
        """The mean of the steps' standard deviations, which a rare outlier hardly moves."""
        return float(np.nanmean(np.sqrt([step.variance for step in self.steps])))

    def plan_for(self, excess: float) -> None:
        """Plans the further steps for an error bar that is `excess` times too large, if any."""
        if excess > 1:
            # The margin keeps the checks few, and so the chance of stopping on a lucky error bar.
            self.planned = math.ceil(len(self.steps) * min(_MARGIN * excess**2, _MOST_GROWTH))
            self._end_first_half(len(self.steps))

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
            shift = moments(np.diff(self._sums / self._counts, axis=0))
        tally = Tally(self._sums.sum(axis=0)[:, None], self._counts.sum(axis=0), list(energies))
        error_walkers, reblocked = tally.both_errors(np.eye(1))[:, 0].tolist()
        error_reblocked = None if math.isnan(reblocked) else reblocked
        error = max(error_walkers, error_reblocked or 0)
        correlation = error_walkers**2 * self._counts.sum() / variance if variance else 1.0
        notes: list[str] = []
        if error_reblocked is None or len(energies) < FEWEST_STEPS_PER_CORRELATION * correlation:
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
