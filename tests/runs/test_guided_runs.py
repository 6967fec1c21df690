"""`guided_moon` from end to end: one model for an atom, an ion and a molecule."""

import json
import shutil

import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet.chemistry.geometries import atom, diatomic
from globe_ferminet.mean_field import guided_structure
from tests.helpers import H2, TINY_RUN

VALUES = TINY_RUN | {"network.network_type": "guided_moon", "optim.iterations": 100}
VALUES["evaluate.steps"] = 80
BRIEF = {"optim.iterations": 1, "evaluate.steps": 2}
MOLECULES = [H2, diatomic("H", "H", 2.0, "H2+", charge=1), atom("He")]
HARTREE_FOCK, EXACT = [-1.1336, -0.6026, -2.8617], [-1.174476, -0.602634, -2.903724]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("guided") / "run"
    gf.train(MOLECULES, out=out, overrides=VALUES)
    return out


def test_it_recovers_most_of_the_correlation_without_pretraining(run):
    rows = json.loads((run / "results.json").read_text())["molecules"]
    for row, high, low in zip(rows, HARTREE_FOCK, EXACT, strict=True):
        assert low - 4 * row["error"] < row["energy"] < low + (high - low) / 4 + 4 * row["error"]
        assert row["status"] == "ok" and row["error"] < 5e-3
    assert "pretraining" not in (run / "run.log").read_text()


def test_it_serves_an_ion_that_it_has_not_seen(run, tmp_path):
    ion = diatomic("He", "H", 1.4632, "HeH+", charge=1)
    [row] = gf.evaluate(run, ion, steps=30, out=tmp_path, overrides={"debug.seed": 1})["molecules"]
    # Between the exact energy, and halfway to Hartree-Fock's -2.9331.
    assert -2.978706 - 4 * row["error"] < row["energy"] < -2.956


def test_a_run_keeps_its_mean_fields_and_hands_them_on(run, tmp_path, monkeypatch):
    points, copy = np.random.default_rng(0).normal(size=(4, 2, 3)), tmp_path / "run"
    shutil.copytree(run, copy)
    model = gf.load(copy)
    monkeypatch.delattr(guided_structure, "solve")
    stored = model.wave_function(H2)(points)[1]
    resumed = gf.train(MOLECULES, out=copy, overrides=VALUES | {"optim.iterations": 101})
    assert resumed["training_steps"] == 101
    gf.train(MOLECULES, out=tmp_path / "tuned", init=copy, overrides=VALUES | BRIEF)
    monkeypatch.undo()
    elsewhere = gf.Molecule(H2.symbols, np.array(H2.coords) * (1 + 1e-6))
    np.testing.assert_allclose(model.wave_function(elsewhere)(points)[1], stored, atol=1e-3)
