"""A collapsed wave function stops the run, and an outlier does not."""

import numpy as np
import pytest

from globe_ferminet import RunError
from globe_ferminet.moments import moments
from globe_ferminet.training.divergence import PATIENCE, DivergenceWatch
from globe_ferminet.training.step import StepReport
from tests.helpers import LIH


def observe(watch, spreads):
    for step, spread in enumerate(spreads):
        energies = np.random.default_rng(step).normal(-8, spread, (1, 64))
        watch.observe(step, StepReport([0], moments(energies), np.array([0.4]), True))


def test_a_lasting_explosion_of_the_variance_stops_the_run():
    with pytest.raises(RunError, match=f"diverged at step {PATIENCE}: 'LiH'"):
        observe(DivergenceWatch([LIH], 64), [0.3] + [300] * PATIENCE)


@pytest.mark.parametrize("patience", [1, PATIENCE])
def test_outliers_and_a_noisy_start_do_not(patience):
    watch = DivergenceWatch([LIH], 64, patience)
    observe(watch, [300] * 2 * PATIENCE + [0.3, 300] * PATIENCE + [0.3])
    assert watch.healthy
