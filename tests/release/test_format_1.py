"""A run folder of format 1 stays whole.

The release at e07b8d2 wrote `format_1/run` with COMMAND, and `wave_function.json` from its weights,
in the frame of `axes.json`. Only its newest checkpoint is kept. Never write these files again with
a later release.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from globe_ferminet import cli
from tests.helpers import read_rows
from tests.release.frames import wave_function_and_positions

STORED = Path(__file__).with_name("format_1")
COMMAND = (
    "train molecules.xyz --out run --config.network.determinants=2 --config.network.globe.width=4 "
    "--config.batch_size=64 --config.optim.iterations=60 --config.evaluate.steps=20 "
    "--config.debug.seed=1"
)


@pytest.fixture(autouse=True)
def copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(STORED, tmp_path / "copy"))


def stored(name):
    return json.loads((STORED / name).read_text())


def assert_same_energies(found):
    for new, old in zip(found["molecules"], stored("run/results.json")["molecules"], strict=True):
        assert new.keys() >= old.keys() and new["name"] == old["name"]
        assert abs(new["energy"] - old["energy"]) < 4 * np.hypot(new["error"], old["error"])
        assert new["error"] < 3 * old["error"]


def assert_contains(new, old):
    for key, value in old.items():
        if isinstance(value, dict):
            assert_contains(new[key], value)
        else:
            assert new[key] == value, key


def test_it_loads_as_the_same_wave_function():
    expected = stored("wave_function.json")
    psi, positions = wave_function_and_positions("run", expected, stored("axes.json"))
    sign, log_abs = psi(positions)
    assert sign.tolist() == expected["sign"]
    np.testing.assert_allclose(log_abs, expected["log_abs"], atol=1e-4)
    np.testing.assert_allclose(psi.local_energy(positions), expected["local_energy"], atol=2e-3)


def test_it_evaluates():
    cli.main(["evaluate", "run", "--config.debug.seed=2"])
    assert_same_energies(json.loads(Path("run/evaluations/1/results.json").read_text()))


def test_it_reports():
    cli.main(["report", "run"])
    assert [float(row["energy"]) for row in read_rows("run/report/comparison.csv")] == [
        molecule["energy"] for molecule in stored("run/results.json")["molecules"]
    ]
    assert "LiH" in Path("run/report/report.html").read_text()


def test_the_same_command_resumes_it_with_the_same_settings():
    cli.main([*COMMAND.split(), "--config.optim.iterations=64"])
    rows = read_rows("run/train_stats.csv")
    assert rows[:120] == read_rows(STORED / "run/train_stats.csv")
    assert [(row["step"], row["updated"]) for row in rows[120::2]] == [
        (str(step), "1") for step in range(60, 64)
    ]
    expected = stored("run/config.json")["config"]
    expected["optim"] |= {"iterations": 64, "cool_down": 0}
    expected["network"]["cores"] = {"exact_cusp": False, "scaled_features": False}
    assert_contains(json.loads(Path("run/config.json").read_text())["config"], expected)
    assert_same_energies(json.loads(Path("run/results.json").read_text()))
