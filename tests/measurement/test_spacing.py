"""The choice of moves between measurements, on chains whose correlation is known."""

import numpy as np
import pytest
import scipy.signal

from globe_ferminet.measurement import spacing


def chain(memory, moves, steps, walkers):
    """An autoregressive process of unit variance, measured after every `moves` moves."""
    noise = np.random.default_rng(0).normal(size=(steps * moves + 200, 1, walkers))
    x = scipy.signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise, axis=0)
    return x[200::moves]


def test_the_correlation_time_is_the_chains_even_with_outliers():
    energies = chain(0.5, 1, spacing.TRIAL_STEPS, 2000)
    energies[:, :, 0] = 1e4
    assert spacing.correlation_time(energies) == pytest.approx(3, rel=0.1)


@pytest.mark.parametrize("memory", [0.3, 0.9])
def test_the_chosen_moves_give_the_least_error_for_the_work(memory):
    def error_times_work(moves):
        return chain(memory, moves, 100, 3000).mean(axis=0).var() * (1 + 2 * moves + 20)

    time = spacing.correlation_time(chain(memory, 5, spacing.TRIAL_STEPS, 1000))
    chosen = spacing.best_moves(range(2, 21), 5, time, blocks=2, cost=20)
    others = [error_times_work(moves) for moves in (2, 3, 5, 10, 20)]
    assert error_times_work(chosen) < 1.12 * min(others) < max(others)
