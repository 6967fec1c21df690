"""No command replaces a result, and none forgets the samples of one that was stopped."""

import errno
import itertools
import json
import logging
import shutil

import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.results import outcome
from globe_ferminet.runs.surface import Surface
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.storage.checkpoints import load_checkpoint, save_checkpoint
from tests.helpers import H2_CURVE, TINY_RUN, files_in, optimised, signal_at

VALUES = TINY_RUN | {"optim.iterations": 10}
DENSITY = VALUES | {"observables.density": True, "evaluate.steps": 4}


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
    assert results(run) == precise == {"format": 4} | returned
    assert results(run / "set_aside/1")["molecules"][0]["steps"] == 4
    better = gf.train(H2_CURVE, out=run, overrides=VALUES | {"evaluate.steps": 40})
    assert better["molecules"][0]["steps"] == results(run)["molecules"][0]["steps"] == 40
    assert results(run / "set_aside/2") == precise


def test_a_stopped_evaluation_goes_on_in_its_folder_with_its_seed(run, monkeypatch, capsys):
    with signal_at(monkeypatch, "evaluation", 5), pytest.raises(SystemExit):
        gf.evaluate(run, steps=12)
    with pytest.raises(gf.InputError, match="holds another evaluation"):
        gf.evaluate(run, H2_CURVE[::-1], steps=12, out=run / "evaluations/1")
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


@pytest.mark.parametrize("steps", [3, 5, 8])
def test_a_stopped_evaluation_takes_other_steps_and_shows_all_its_samples(
    steps, run, monkeypatch, caplog
):
    caplog.set_level(logging.INFO, "globe_ferminet")
    seed = {"debug.seed": 1}
    with signal_at(monkeypatch, "evaluation", 5), pytest.raises(SystemExit):
        gf.evaluate(run, error=1e-3, overrides=seed)
    assert "run it with --steps 5 and no error to reach" in caplog.text
    caplog.clear()
    with signal_at(monkeypatch, "evaluation", max(steps - 4, 1)):  # one more than it needs
        found = gf.evaluate(run, steps=steps, overrides=seed)
    assert [path.name for path in (run / "evaluations").iterdir()] == ["1"]
    assert {row["steps"] for row in found["molecules"]} == {max(steps, 5)}
    assert gf.evaluate(run, steps=steps, overrides=seed, out=run / "evaluations/1") == found
    if steps > 5:
        last = caplog.text.partition("evaluation 8/8  1.4 ")[2].split()[0]
        digits = len(last.partition(".")[2])
        assert "evaluation 6/8" in caplog.text
        assert float(last) == round(found["molecules"][0]["energy"], digits)


def test_a_trainings_evaluation_finishes_as_its_message_says(run, monkeypatch, caplog):
    caplog.set_level(logging.INFO, "globe_ferminet")
    values = VALUES | {"optim.iterations": 11}
    with signal_at(monkeypatch, "evaluation", 7), pytest.raises(SystemExit):
        gf.train(H2_CURVE, out=run, overrides=values)
    assert "run it with --config.evaluate.steps=7." in caplog.text
    with signal_at(monkeypatch, "evaluation", 1):
        found = gf.train(H2_CURVE, out=run, overrides=values | {"evaluate.steps": 7})
    assert (found["training_steps"], found["molecules"][0]["steps"]) == (11, 7)


def test_walkers_that_are_restarted_before_an_evaluation_are_warned_of(run):
    stored = load_checkpoint(run / "checkpoints")
    stored.arrays["chains/walkers"][0, :1, 0, 0] = stored.arrays["chains/walkers"][1, :4, 0, 0] = 40
    save_checkpoint(
        run / "checkpoints", stored.record | {"step": 1000}, stored.tree()
    )  # as if trained
    few, many, none, _ = gf.evaluate(run, steps=4, overrides={"debug.seed": 1})["molecules"]
    assert few["status"] == "ok" and any(w.startswith("1 of 32 walkers") for w in few["warnings"])
    assert many["status"] == "doubtful" and many["warnings"][0].startswith("4 of 32 walkers")
    assert not any("restarted" in warning for warning in none["warnings"])


def put(path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("mine")
    return path


def test_a_failed_write_strands_no_cube_and_a_users_files_stay(run, monkeypatch):
    names = "cubes/mine.cube", "cubes/notes/1.txt", "unfinished_evaluation/notes.txt", "relaxed.xyz"
    mine = [put(run / name) for name in names]
    gf.train(H2_CURVE, out=run, overrides=DENSITY)
    before, cube = files_in(run / "cubes"), results(run)["molecules"][0]["density"]

    def fill_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    further = DENSITY | {"optim.iterations": 12}
    with monkeypatch.context() as patch, pytest.raises(gf.RunError, match="No space left"):
        patch.setattr(outcome, "write_results", fill_disk)
        gf.train(H2_CURVE, out=run, overrides=further)
    assert files_in(run / "cubes") == before and results(run)["training_steps"] == 10
    with signal_at(monkeypatch, "evaluation", 1):  # the samples were kept
        assert gf.train(H2_CURVE, out=run, overrides=further)["training_steps"] == 12
    assert (run / "set_aside/2" / cube).read_bytes() == before[run / cube]
    assert {path for path, data in files_in(run).items() if data == b"mine"} == {*mine}


@pytest.mark.parametrize(
    ("command", "name"),
    [
        *itertools.product(
            ["new", "resumed", "evaluate"],
            ["cubes", "cubes/1-1_4-density.cube", "unfinished_evaluation", "evaluation_steps.csv"],
        ),
        ("new", "checkpoints"),
        ("new", "run.log"),
        ("resumed", "set_aside"),
        ("resumed", "results.json"),
        ("resumed", "unfinished_evaluation/checkpoint_000000.npz"),
    ],
)
def test_a_users_file_under_one_of_our_names_is_refused_before_any_work(
    command, name, run, tmp_path, monkeypatch
):
    out = run if command == "resumed" else tmp_path / "out"
    put(out / name)
    before = files_in(out)
    monkeypatch.delattr(WalkerPrograms, "__init__")
    with pytest.raises(gf.InputError, match=name.partition("/")[0]):
        if command == "evaluate":
            gf.evaluate(run, observables="density", out=out)
        else:
            gf.train(H2_CURVE, out=out, overrides=DENSITY)
    assert files_in(out) == before


@optimised()  # the long measurements of other tests reuse its programs
def test_the_calculator_starts_its_walkers_anew_after_a_far_move(run):
    """Carried along, a quarter of them would have both electrons on each of the atoms."""
    surface = Surface(
        run, {"evaluate.steps": 2, "debug.seed": 1, "batch_size": 64}, default_backend()
    )
    for length in (1.4, 14):
        surface.measure(diatomic("H", "H", length, "H2"), np.inf, (1, ""))
    [survey] = surface._surveys.values()
    sides = survey.chains.walkers[0, :, :, 0] @ survey.programs.structures[0].coords[0]
    assert np.mean(sides.prod(axis=1) > 0) < 0.1
