"""Training curves of a set of molecules, as their mean distance from the reference energies."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from globe_ferminet.moments import running_estimate
from globe_ferminet.reports.series import Series


class Curve(NamedTuple):
    """In mHa, for blocks of steps."""

    steps: np.ndarray  # the middle of each block
    gap: np.ndarray
    error: np.ndarray
    spread: np.ndarray

    def first_below(self, gap: float) -> float | None:
        return next(iter(self.steps[self.gap <= gap]), None)

    def stays_below(self, gap: float) -> float | None:
        """The first block from which the curve stays within one error bar of `gap`, or lower."""
        outside = np.flatnonzero(self.gap - self.error > gap)
        first = outside[-1] + 1 if len(outside) else 0
        return float(self.steps[first]) if first < len(self.steps) else None


def training_curve(series: Sequence[Series], block: int) -> Curve:
    starts = np.arange(0, max(s.history["step"][-1] for s in series), block)
    rows = []
    for entry in series:
        assert entry.reference
        history = entry.history
        for start in starts:
            kept = (start <= history["step"]) & (history["step"] < start + block)
            energy, error = running_estimate(history["energy"][kept], history["error"][kept])
            spread = np.sqrt(history["variance"][kept].mean())
            rows.append((energy - entry.reference.energy, error, spread))
    gap, error, spread = 1e3 * np.reshape(rows, (len(series), len(starts), 3)).T
    return Curve(starts + block / 2, gap.mean(1), _error_of_mean(error), spread.mean(1))


def final_gap(series: Sequence[Series]) -> tuple[float, float, float]:
    """The same at frozen weights: (gap, error, spread)."""
    rows = [
        (s.result["energy"] - s.reference.energy, s.result["error"], s.result["variance"] ** 0.5)
        for s in series
        if s.result and s.reference
    ]
    gap, error, spread = 1e3 * np.array(rows).T
    return gap.mean(), float(_error_of_mean(error)), spread.mean()


def _error_of_mean(errors: np.ndarray) -> np.ndarray:
    return np.linalg.norm(errors, axis=-1) / errors.shape[-1]
