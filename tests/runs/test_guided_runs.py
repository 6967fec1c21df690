"""`guided_moon` from end to end: one model for an atom, an ion and a molecule."""

import json
import shutil

import numpy as np
import pytest
from pyscf import gto, scf

import globe_ferminet as gf
from globe_ferminet.chemistry.geometries import atom, diatomic
from globe_ferminet.mean_field import problem
from globe_ferminet.runs.prepare import prepare
from globe_ferminet.runs.surface import Surface
from globe_ferminet.sampling.backend import Builtin
from tests.helpers import H2, TINY_GUIDED_RUN, files_in, signal_at

VALUES = TINY_GUIDED_RUN | {"network.network_type": "guided_moon", "optim.iterations": 200}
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


def test_a_trained_model_serves_an_ion_that_it_has_not_seen(tmp_path):
    """The shipped one: whether a tiny model of three species transfers depends on its seed."""
    ion = gf.Molecule([*"HHH"], 1.65 / 2**0.5 * np.eye(3), charge=1)
    assert ion.species not in {one.species for one in gf.load("pretrained:first-row").molecules}
    values = {"debug.seed": 1, "batch_size": 64}
    results = gf.evaluate("pretrained:first-row", ion, steps=30, out=tmp_path, overrides=values)
    [row] = results["molecules"]
    # Between the exact energy, and halfway to Hartree-Fock's -1.3004.
    assert -1.343836 - 4 * row["error"] < row["energy"] < -1.322


def test_a_path_says_where_its_active_space_grows_and_then_keeps_it(run):
    surface, spaces, warned = Surface(run, {}, Builtin()), [], []
    for length in (1.4, 1.5, 3.4, 1.4):
        draft = prepare(surface._manifest, None, [diatomic("H", "H", length, "")])
        entries, warnings = surface._solve(draft.problems)
        spaces.append(draft.solve(entries, alone=True).structures[0].space.orbitals)
        warned.append(len(warnings))
    assert (spaces, warned) == ([0, 0, 2, 2], [0, 0, 1, 0])


def test_a_run_keeps_its_mean_fields_and_hands_them_on(run, tmp_path, monkeypatch):
    points, copy = np.random.default_rng(0).normal(size=(4, 2, 3)), tmp_path / "run"
    shutil.copytree(run, copy)
    model = gf.load(copy)
    monkeypatch.delattr(problem, "solve_determinant")
    stored = model.wave_function(H2)(points)[1]
    resumed = gf.train(MOLECULES, out=copy, overrides=VALUES | {"optim.iterations": 201})
    assert resumed["training_steps"] == 201
    gf.train(MOLECULES, out=tmp_path / "tuned", init=copy, overrides=VALUES | BRIEF)
    monkeypatch.undo()
    elsewhere = gf.Molecule(H2.symbols, np.array(H2.coords) * (1 + 1e-6))
    np.testing.assert_allclose(model.wave_function(elsewhere)(points)[1], stored, atol=1e-3)


def test_a_run_without_its_mean_fields_is_refused_and_can_be_fine_tuned(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run", ignore=shutil.ignore_patterns("mean_fields"))
    before = files_in(copy)
    for use in (
        lambda: gf.train(MOLECULES, out=copy, overrides=VALUES | {"optim.iterations": 201}),
        lambda: gf.evaluate(copy, steps=2),
        lambda: gf.load(copy).wave_function(H2),
    ):
        with pytest.raises(gf.InputError, match="mean_fields is missing"):
            use()
    assert files_in(copy) == before
    assert gf.train(MOLECULES, out=tmp_path / "new", init=copy, overrides=VALUES | BRIEF)


def test_a_stopped_evaluation_goes_on_with_its_own_mean_field(run, tmp_path, monkeypatch):
    copy, ion = shutil.copytree(run, tmp_path / "run"), diatomic("He", "H", 1.5, "HeH+", 1, 0)
    for title in ("burn-in", "evaluation"):
        with signal_at(monkeypatch, title, 2), pytest.raises(SystemExit):
            gf.evaluate(copy, ion, steps=6)
        monkeypatch.setattr(problem, "solve_determinant", None)
    assert gf.evaluate(copy, ion, steps=6)["molecules"][0]["steps"] == 6
    assert [path.name for path in (copy / "evaluations").iterdir()] == ["1"]


def test_a_second_solution_for_one_geometry_does_not_get_the_first_ones_result(run, tmp_path):
    mol = gto.M(atom="H 0 0 0; H 0 0 2.5", basis="6-31g", verbose=0)
    on_each_atom = np.array([np.diag([1, 0, 0, 0]), np.diag([0, 0, 1, 0])])
    restricted, broken = scf.RHF(mol).run(), scf.UHF(mol).run(on_each_atom)
    first = gf.evaluate(run, restricted, steps=10, out=tmp_path)
    assert gf.evaluate(run, restricted, steps=10, out=tmp_path) == first
    for other in (broken, mol):
        with pytest.raises(gf.InputError, match="holds another evaluation"):
            gf.evaluate(run, other, steps=10, out=tmp_path)
    # The two atoms have -1, and the restricted determinant is half ionic.
    [row] = first["molecules"]
    assert row["status"] == "doubtful" and "above Hartree-Fock" in row["warnings"][0]
