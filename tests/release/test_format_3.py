"""Run folders of format 3 stay whole.

The release at ebe9eb9 wrote the folders of `format_3/runs.tar.xz` with COMMANDS, began EVALUATION
and was stopped after 12 steps, and wrote `wave_functions.json` from their parameters. Only the
newest checkpoints are kept. Never write these files again with a later release.
"""

import json
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.settings.keys import flat_settings
from globe_ferminet.storage.folder import read_manifest, write_manifest
from globe_ferminet.storage.migration import FORMAT_VERSION
from globe_ferminet.storage.results import stored_results
from tests.helpers import files_in, read_rows, signal_at
from tests.release import later_release

STORED = Path(__file__).with_name("format_3")
SIZES = (
    "--config.network.moon.width=16 --config.network.moon.layers=1 "
    "--config.network.moon.pair_width=4 --config.network.moon.filter_hidden=4 "
    "--config.network.moon.filter_width=4 --config.batch_size=64 --config.optim.iterations=60 "
    "--config.evaluate.steps=20 --config.debug.seed=1"
)
COMMANDS = {
    "states": f"train h2.xyz --out states --states 2 --config.observables.density=True {SIZES}",
    "anion": f"train amide.xyz --out anion {SIZES}",
}
EVALUATION = "evaluate states --steps 30 --config.debug.seed=2"


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))
    shutil.unpack_archive("runs.tar.xz", filter="data")


@pytest.fixture(params=["today", "a later release"])
def release(request, monkeypatch):
    if request.param != "today":
        later_release.install(monkeypatch)


def read(path):
    return json.loads(Path(path).read_text())


@pytest.mark.parametrize("run", COMMANDS)
def test_it_loads_as_the_same_wave_functions(run, release):
    model = gf.load(run)
    for molecule, expected in zip(model.molecules, read("wave_functions.json")[run], strict=True):
        sign, log_abs = model.wave_function(molecule)(expected["positions"])
        assert sign.tolist() == expected["sign"]
        np.testing.assert_allclose(log_abs, expected["log_abs"], atol=1e-3)


def test_it_keeps_its_preset_its_basis_and_its_status(release):
    record = read("states/results.json")
    record["molecules"][0]["status"] = "doubtful"
    Path("states/results.json").write_text(json.dumps(record))
    assert stored_results(Path("states"))["molecules"] == record["molecules"]
    manifest = read_manifest(Path("states"))
    assert manifest.preset == "guided" and not manifest.settings.network.guided.rydberg_p


def test_the_same_command_finds_its_results_and_trains_on():
    old, cubes = read("states/results.json"), files_in(Path("states/cubes"))
    rows = read_rows("states/train_stats.csv")
    cli.main(COMMANDS["states"].split())
    assert read("states/results.json") == old and not Path("states/set_aside").exists()

    cli.main([*COMMANDS["states"].split(), "--config.optim.iterations=62"])
    assert read_rows("states/train_stats.csv")[:-4] == rows
    assert read("states/set_aside/1/results.json") == old
    assert all(Path("states/set_aside/1/cubes", p.name).read_bytes() == cubes[p] for p in cubes)
    for new, was in zip(read("states/results.json")["molecules"], old["molecules"], strict=True):
        assert new.keys() >= was.keys() and new["active_space"] == was["active_space"]
        assert abs(new["energy"] - was["energy"]) < 4 * np.hypot(new["error"], was["error"])


def test_its_stopped_evaluation_goes_on_from_its_samples(monkeypatch, release):
    with signal_at(monkeypatch, "evaluation", 19):  # which it would reach if it started anew
        cli.main(EVALUATION.split())
    assert [path.name for path in Path("states/evaluations").iterdir()] == ["1"]
    for row in read("states/evaluations/1/results.json")["molecules"]:
        assert row["steps"] == 30 and row["electrons_in_cube"] == pytest.approx(2, abs=0.02)
        assert Path("states/evaluations/1", row["density"]).exists()


def test_a_run_of_today_and_the_shipped_model_are_the_same_in_a_later_release(monkeypatch):
    def stored():
        manifests = [read_manifest(Path(run)) for run in ("states", "pretrained:first-row")]
        return [(flat_settings(one.settings), one.preset) for one in manifests]

    write_manifest(Path("states"), read_manifest(Path("states")))
    before, results = stored(), read("states/results.json")
    later_release.install(monkeypatch)
    assert stored() == [(values | {"mcmc.novelty": 0}, preset) for values, preset in before]
    cli.main(COMMANDS["states"].split())
    assert read("states/results.json") == results and not Path("states/set_aside").exists()
    assert stored()[0] == (before[0][0] | {"mcmc.novelty": 0}, "guided")
    assert read("states/config.json")["format"] > FORMAT_VERSION


def test_a_program_for_release_0_3_runs(capsys):
    runpy.run_path(str(STORED.with_name("program_0_3.py")))
    assert capsys.readouterr().out.endswith("The program ran to its end.\n")
