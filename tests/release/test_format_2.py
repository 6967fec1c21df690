"""Run folders of format 2 stay whole.

The release at 31a495f wrote the folders of `format_2` with COMMANDS, then `valence/evaluations/1`
and `plain/report`, and `wave_functions.json` from their weights, in the frames of `axes.json`. Only
the newest checkpoints are kept, and no figures. Never write these files again with a later release.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.relaxing.search import Search
from globe_ferminet.runs.job import open_job
from globe_ferminet.storage.folder import read_run
from tests.helpers import read_rows, request_for
from tests.release.frames import wave_function_and_positions

STORED = Path(__file__).with_name("format_2")
SIZES = (
    "--config.network.determinants=2 --config.network.globe.width=4 --config.network.moon.width=16 "
    "--config.network.moon.layers=1 --config.batch_size=64 --config.optim.iterations=60 "
    "--config.evaluate.steps=20 --config.debug.seed=1"
)
COMMANDS = {
    "plain": f"train bh.xyz --out plain {SIZES}",
    "valence": "train bh.xyz --out valence --config joint.py:standard --config.system.use_pp=True "
    + SIZES,
    "relaxed": f"relax h2.xyz --out relaxed {SIZES}",
}


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def read(path):
    return json.loads(Path(path).read_text())


@pytest.mark.parametrize("run", COMMANDS)
def test_it_loads_as_the_same_wave_function(run):
    expected = read("wave_functions.json")[run]
    psi, positions = wave_function_and_positions(run, expected, read("axes.json")[run])
    sign, log_abs = psi(positions)
    assert sign.tolist() == expected["sign"]
    np.testing.assert_allclose(log_abs, expected["log_abs"], atol=1e-4)
    energies = psi.local_energy(positions, seed=0)
    np.testing.assert_allclose(energies, expected["local_energy"], rtol=5e-4)  # float32


def test_its_runs_evaluations_and_relaxations_report_over_its_report():
    folders = ["plain", "valence", "valence/evaluations/1", "relaxed"]
    cli.main(["report", *folders])
    rows = read_rows("plain/report/comparison.csv")
    kept = Path("plain/report/set_aside/1/comparison.csv")
    assert kept.read_bytes() == (STORED / "plain/report/comparison.csv").read_bytes()
    assert [(float(row["energy"]), row["status"]) for row in rows] == [
        (read(STORED / name / "results.json")["molecules"][0]["energy"], "ok") for name in folders
    ]


def test_its_relaxation_measures_within_the_narrower_cloud_that_it_trained_on():
    search = Search(
        **read_run(Path("relaxed"))[1].section("search") | {"frozen": np.zeros(2, bool)}
    )
    assert 0.03 < search.spans[0] / search.shortest < 1.3 * 0.05


@pytest.mark.parametrize("pretraining", [0, 500])
def test_what_it_fine_tuned_from_its_own_shipped_model_keeps_that_network(pretraining):
    """Such a folder differs from `valence` in these keys. It pretrained for a new species."""
    record = read("valence/config.json")
    record["config"]["log"]["restore_path"] = "pretrained:first-row"
    record["config"]["pretrain"]["iterations"] = pretraining
    Path("valence/config.json").write_text(json.dumps(record))
    values = {"log.save_path": "valence", "log.restore_path": "pretrained:first-row"}
    job = open_job(request_for(values), gf.read("bh.xyz"))
    assert job.resumed and job.manifest.settings == read_run(Path("valence"))[0].settings


def test_the_same_command_resumes_it_with_all_electrons():
    """Today, that command would give boron a pseudopotential in a new folder."""
    cli.main([*COMMANDS["plain"].split(), "--config.optim.iterations=64"])
    rows = read_rows("plain/train_stats.csv")
    assert rows[:60] == read_rows(STORED / "plain/train_stats.csv") and len(rows) == 64
    [new], [old] = (read(root / "plain/results.json")["molecules"] for root in (Path(), STORED))
    assert new.keys() >= old.keys() and new["electrons"] == [3, 3]
    assert abs(new["energy"] - old["energy"]) < 4 * np.hypot(new["error"], old["error"])
    assert read("plain/set_aside/1/results.json") == read(STORED / "plain/results.json")
