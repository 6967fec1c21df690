"""A run with a time budget, on a clock that ticks only when walkers move."""

import types

import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.optimisers.choice import UpdateSettings
from globe_ferminet.pretraining.fit import Pretrainer
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.storage.checkpoints import load_checkpoint
from tests.helpers import TINY_RUN, H

VALUES = TINY_RUN | {"network.network_type": "moon", "batch_size": 64, "pretrain.iterations": 999}
ION = diatomic("H", "H", 2.0, "H2+", charge=1)  # it shares the programs of the runs on H2


@pytest.fixture
def clock(monkeypatch):
    clock = types.SimpleNamespace(now=0.0, monotonic=lambda: clock.now)

    def ticking(function, seconds):
        def ticks(*args, **kwargs):
            clock.now += seconds
            return function(*args, **kwargs)

        return ticks

    monkeypatch.setattr("globe_ferminet.parallel.deadlines.time", clock)
    monkeypatch.setattr(Ensemble, "visit", ticking(Ensemble.visit, 1.0))
    monkeypatch.setattr(Pretrainer, "step", ticking(Pretrainer.step, 0.5))
    return clock


def test_the_whole_run_fits_its_minutes_and_more_minutes_continue_it(clock, tmp_path, monkeypatch):
    rates, rate_at = [], UpdateSettings.rate_at
    monkeypatch.setattr(
        UpdateSettings, "rate_at", lambda *args: rates.append(rate_at(*args)) or rates[-1]
    )
    first = gf.train(ION, out=tmp_path, overrides=VALUES, minutes=10)
    assert clock.now == pytest.approx(600, abs=2)
    assert load_checkpoint(tmp_path / "checkpoints").record["pretrain_step"] == 180
    assert first["training_steps"] == 510 - 90 - 10  # less pretraining and burn-in
    assert np.all(np.diff(rates) < 0) and rates[-1] < rates[len(rates) // 2] / 100
    [result] = first["molecules"]
    assert result["steps"] > 70 and result["energy"] == pytest.approx(-0.602634, abs=1e-3)

    again = gf.train(ION, out=tmp_path, overrides=VALUES, minutes=10)
    longer = gf.train(ION, out=tmp_path, overrides=VALUES, minutes=12)
    assert [r["training_steps"] - first["training_steps"] for r in (again, longer)] == [0, 102]


def test_a_timed_evaluation_keeps_every_turn_of_a_molecule(clock, tmp_path):
    atoms = [gf.Molecule(["H"], [[0, 0, 0]], name=name) for name in "abc"]
    values = VALUES | {"molecules_per_step": 2, "pretrain.iterations": 0, "optim.optimizer": "none"}
    results = gf.train(atoms, out=tmp_path, overrides=values, minutes=12)["molecules"]
    assert clock.now == pytest.approx(720, abs=3)
    once, also_once, twice = sorted(result["steps"] for result in results)
    assert twice == 2 * once == 2 * also_once


@pytest.mark.parametrize(
    ("minutes", "values", "message"),
    [(0, {}, "must be above 0"), (5, {"evaluate.error": 1e-3}, "cannot be combined")],
)
def test_a_budget_that_cannot_hold_is_refused(minutes, values, message, tmp_path):
    with pytest.raises(gf.InputError, match=message):
        gf.train(H, out=tmp_path / "run", overrides=values, minutes=minutes)
    assert not (tmp_path / "run").exists()
