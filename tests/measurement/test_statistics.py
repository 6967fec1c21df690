import numpy as np
import pytest
from scipy import signal

from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.measurement.tally import reblocked_error
from globe_ferminet.text import format_energy


def correlated(rng, steps, walkers, memory=0.8):
    noise = rng.normal(size=(steps + 100, walkers))
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)[100:]


def estimate(energies):
    accumulator = Accumulator(*energies.shape)
    for row in energies:
        accumulator.add(row)
    return accumulator.estimate()


def test_the_error_bar_matches_the_scatter_of_a_correlated_series():
    rng = np.random.default_rng(0)
    estimates = [estimate(correlated(rng, 300, 16)) for _ in range(100)]
    scatter = np.std([e.energy for e in estimates])
    assert np.mean([e.error for e in estimates]) == pytest.approx(scatter, rel=0.2)
    assert scatter > 2.5 / np.sqrt(300 * 16)  # so an error bar without autocorrelation would fail
    assert np.mean([e.autocorrelation for e in estimates]) == pytest.approx(9, rel=0.15)
    assert sum("drift" in note for e in estimates for note in e.warnings) <= 1


def test_reblocking_finds_the_exact_error():
    series = correlated(np.random.default_rng(1), 2**15, 1)[:, 0]
    assert reblocked_error(series) == pytest.approx(np.sqrt(9 / 2**15), rel=0.15)


def test_drift_short_runs_and_failures_are_flagged():
    rng = np.random.default_rng(2)
    energies = correlated(rng, 1000, 64)
    assert not estimate(energies).warnings
    assert "drift" in " ".join(estimate(energies + np.linspace(0, 0.5, 1000)[:, None]).warnings)
    assert "too few steps" in " ".join(estimate(energies[:30]).warnings)
    energies[5, :3] = np.nan
    damaged = estimate(energies)
    assert damaged.dropped == 3 and np.isfinite([damaged.energy, damaged.error]).all()


def test_energies_show_two_digits_of_their_error():
    assert format_energy(-8.070123, 0.00034) == "-8.07012 ± 0.00034"
    assert format_energy(-76.31, 1.26) == "-76.3 ± 1.3"


def test_the_variance_is_that_of_all_samples_however_few_the_walkers():
    energies = correlated(np.random.default_rng(3), 500, 2)
    assert estimate(energies).variance == pytest.approx(energies.var(), rel=1e-12)
