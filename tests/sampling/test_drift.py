"""The paired test of drift has the false alarms that it states, and finds a small shift."""

import numpy as np
import pytest

from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.sampling.drift import drift_scores, is_significant


@pytest.mark.parametrize("walkers", [3, 64])
def test_scores_of_settled_walkers_are_standard_normal(walkers):
    scores = drift_scores(*np.random.default_rng(0).normal(size=(2, 4000, 3, walkers)))
    assert scores.std() == pytest.approx(1, abs=0.03) and is_significant(scores).mean() < 0.007


def test_pairing_finds_a_shift_far_below_the_walkers_scatter():
    before, noise = np.random.default_rng(0).normal(size=(2, 1, 3, 64))
    assert is_significant(drift_scores(before, before + 0.1 * noise + 0.1))
    assert not is_significant(drift_scores(before, before))


@pytest.mark.parametrize("steps", [20, 30, 200])
@pytest.mark.parametrize("slope", [0, 0.1])
def test_an_evaluation_whose_steps_are_changed_is_still_tested_for_drift(steps, slope):
    sample, rng = Accumulator(100, 64), np.random.default_rng(0)
    for step in range(steps):
        if step == 20:
            sample.plan_steps(steps)
        sample.add(rng.normal(size=64) + slope * step)
    sample.plan_steps(2)
    assert sample.planned == steps
    assert any("drift" in warning for warning in sample.estimate().warnings) == bool(slope)
