"""Distinguishes an isolated non-finite step from a run that has diverged."""

from collections.abc import Sequence

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import RunError
from globe_ferminet.training.step import StepReport

PATIENCE = 20  # failed steps in a row
_EXPLOSION = 1e4  # times the lowest variance so far, or times 1 hartree²


class DivergenceWatch:
    def __init__(
        self, molecules: Sequence[Molecule], walkers: int, patience: int = PATIENCE
    ) -> None:
        self._molecules, self._walkers, self._patience = molecules, walkers, patience
        # No energy lies below that of all electrons, without repulsion, on the united atom.
        self._depth = np.array([sum(m.electrons) * m.numbers.sum() ** 2 / 2 for m in molecules])
        self._failures = np.zeros(len(molecules), int)
        self._lowest_variance = np.full(len(molecules), np.inf)

    @property
    def healthy(self) -> bool:
        return not self._failures.any()

    def observe(self, step: int, report: StepReport) -> None:
        stats, rows = report.moments, np.array(report.molecules)
        absurd = ~(np.abs(stats.energy) < 100 * (1 + self._depth[rows]))
        lowest = self._lowest_variance[rows] = np.fmin(self._lowest_variance[rows], stats.variance)
        # A single outlier can explode one step's variance, so this test needs a patience above 1.
        exploded = (stats.variance > _EXPLOSION * np.maximum(lowest, 1)) & (self._patience > 1)
        failed = absurd | exploded | (stats.dropped > self._walkers / 2)
        if not (report.updated or failed.any()):
            failed[np.argmax(stats.variance)] = True
        # A dropped update must not reset the failure count of any molecule.
        self._failures[rows] = np.where(
            failed | (not report.updated), self._failures[rows] + failed, 0
        )
        if self._failures.max() >= self._patience:
            raise RunError(
                f"Training diverged at step {step}: "
                f"{self._molecules[int(self._failures.argmax())].name!r} "
                f"had no usable energy or gradient for {self._patience} step(s). The last good "
                "checkpoint is kept. Lower optim.lr.rate, raise the damping or pretrain for longer."
            )
