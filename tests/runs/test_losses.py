"""No command replaces a result, and none forgets the samples of one that was stopped."""

import json
import shutil

import pytest

import globe_ferminet as gf
from tests.helpers import H2_CURVE, TINY_RUN, files_in, signal_at

VALUES = TINY_RUN | {"optim.iterations": 10}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    out = tmp_path_factory.mktemp("source") / "run"
    gf.train(H2_CURVE, out=out, overrides=VALUES)
    return out


@pytest.fixture
def run(source, tmp_path):
    return shutil.copytree(source, tmp_path / "run")


def results(out):
    return json.loads((out / "results.json").read_text())


def test_an_evaluation_replaces_no_other(run, tmp_path):
    out = tmp_path / "out"
    first = gf.evaluate(run, steps=8, out=out)
    before = files_in(out)
    assert gf.evaluate(run, steps=8, out=out) == first
    for changes in ({"steps": 4}, {"steps": 8, "molecules": H2_CURVE[::-1]}):
        with pytest.raises(gf.InputError, match="holds another evaluation"):
            gf.evaluate(run, out=out, **changes)
    gf.train(H2_CURVE, out=run, overrides=VALUES | {"optim.iterations": 11})
    with pytest.raises(gf.InputError, match="holds another evaluation"):
        gf.evaluate(run, steps=8, out=out)
    assert files_in(out) == before


@pytest.mark.parametrize("name", ["results.json", "evaluation_steps.csv"])
def test_an_evaluation_replaces_no_file_of_the_user(name, run, tmp_path):
    (tmp_path / name).write_text('{"mine": 1}')
    with pytest.raises(gf.InputError, match="another"):
        gf.evaluate(run, steps=2, out=tmp_path)
    assert (tmp_path / name).read_text() == '{"mine": 1}'


def test_an_evaluation_does_not_go_into_an_unfinished_run(source, run):
    for name in ("results.json", "evaluation_steps.csv"):
        (run / name).unlink()
    before = files_in(run)
    with pytest.raises(gf.InputError, match="is a run"):
        gf.evaluate(source, H2_CURVE[::-1], out=run)
    assert files_in(run) == before


def test_a_noisier_repeat_leaves_the_precise_result_and_a_better_one_keeps_it(source, run):
    precise = results(source)
    returned = gf.train(H2_CURVE, out=run, overrides=VALUES | {"evaluate.steps": 4})
    assert results(run) == precise == {"format": 3} | returned
    assert results(run / "set_aside/1")["molecules"][0]["steps"] == 4
    better = gf.train(H2_CURVE, out=run, overrides=VALUES | {"evaluate.steps": 40})
    assert better["molecules"][0]["steps"] == results(run)["molecules"][0]["steps"] == 40
    assert results(run / "set_aside/2") == precise


def test_a_stopped_evaluation_goes_on_in_its_folder_with_its_seed(run, monkeypatch, capsys):
    with signal_at(monkeypatch, "evaluation", 5), pytest.raises(SystemExit):
        gf.evaluate(run, steps=12)
    with pytest.raises(gf.InputError, match="holds another evaluation"):
        gf.evaluate(run, steps=6, out=run / "evaluations/1")
    with signal_at(monkeypatch, "evaluation", 8):  # which it would reach if it started anew
        resumed = gf.evaluate(run, steps=12)
    assert [path.name for path in (run / "evaluations").iterdir()] == ["1"]
    assert not (run / "evaluations/1/unfinished_evaluation").exists()
    whole = gf.evaluate(run, steps=12, overrides={"debug.seed": resumed["seed"]})
    assert resumed["molecules"] == whole["molecules"]


def test_a_training_that_is_stopped_in_its_evaluation_goes_on(source, tmp_path, monkeypatch):
    with signal_at(monkeypatch, "evaluation", 20), pytest.raises(SystemExit):
        gf.train(H2_CURVE, out=tmp_path, overrides=VALUES)
    with signal_at(monkeypatch, "evaluation", 11):
        found = gf.train(H2_CURVE, out=tmp_path, overrides=VALUES)
    assert found["molecules"] == results(source)["molecules"]


def test_an_error_that_is_out_of_reach_is_refused_and_its_samples_serve_a_larger_one(
    run, monkeypatch
):
    with pytest.raises(gf.InputError, match="1e-09 hartree is out of reach"):
        gf.evaluate(run, error=1e-9)
    assert not (run / "evaluations").exists()
    # A fast enough machine could reach this one, so only the pace of the first steps tells.
    with pytest.raises(gf.InputError, match="out of reach: it is .* A day would give"):
        gf.evaluate(run, error=3e-6, steps=10)
    with signal_at(monkeypatch, "evaluation", 1):
        assert gf.evaluate(run, error=0.5, steps=10)["molecules"][0]["steps"] == 10
