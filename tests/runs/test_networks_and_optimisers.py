"""Every network and optimiser trains, and `compare` puts networks side by side."""

import json
import re
import types
from pathlib import Path

import jax
import pytest

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.parallel import deadlines
from globe_ferminet.training.step import Stepper
from tests.helpers import H2, H2_CURVE, TINY_RUN, assert_full_products, flags, read_rows

HARTREE_FOCK_LIMIT, EXACT = -1.1336, -1.174476
# One batch size for all, so that they share their programs.
VALUES = TINY_RUN | {"batch_size": 64, "optim.iterations": 120, "evaluate.steps": 60}
# Four molecules with 128 walkers share the programs of that group instead.
WITH_GLOBE = pytest.mark.xdist_group("globe")
# `train` chooses this preset for H2, so a comparison with it shares the programs of those runs.
SAME_PRESET = ["--config", "joint.py:small"]


def assert_correlated(energy, error):
    assert EXACT - 4 * error < energy < HARTREE_FOCK_LIMIT - 4 * error


@pytest.mark.parametrize(
    ("optimiser", "molecules", "values"),
    [
        ("cg", [H2], {"network.network_type": "moon"}),
        pytest.param("kfac", H2_CURVE, {"batch_size": 128}, marks=WITH_GLOBE),
        ("adam", [H2], {"network.network_type": "moon"}),
    ],
)
def test_an_optimiser_gets_below_hartree_fock(optimiser, molecules, values, tmp_path):
    values = VALUES | values | {"optim.optimizer": optimiser}
    gf.train(molecules, out=tmp_path, overrides=values | {"optim.iterations": 60})
    result = gf.train(molecules, out=tmp_path, overrides=values)["molecules"][0]
    assert_correlated(result["energy"], result["error"])


def test_the_custom_network_in_the_manual_trains(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/python-api.md").read_text()
    [example] = [
        code
        for code in re.findall(r"```python\n(.*?)```", page, re.S)
        if "register_network" in code
    ]
    exec(example, {})
    [result] = gf.train(
        H2, out=tmp_path, overrides=VALUES | {"network.network_type": "globe_tiny"}
    )["molecules"]
    assert_correlated(result["energy"], result["error"])


@pytest.mark.parametrize(
    "networks",
    [
        "globe_ferminet,moon",
        pytest.param("ferminet,psiformer", marks=pytest.mark.ferminet),
    ],
)
def test_compare_gives_one_table_and_resumes(networks, tmp_path, capsys, request):
    if observed := "psiformer" in networks:
        request.getfixturevalue("working_host_trainer")
    (tmp_path / "h2.xyz").write_text("2\nunits=bohr\nH 0 0 0\nH 1.4 0 0\n")
    out = tmp_path / "comparison"
    words = [
        "compare",
        str(tmp_path / "h2.xyz"),
        "--networks",
        networks,
        "--out",
        str(out),
        *SAME_PRESET * (not observed),
        *flags(VALUES | {"observables.forces": observed, "observables.s2": observed}),
    ]
    jax.config.update("jax_dump_ir_to", str(tmp_path / "lowered") * observed)
    try:
        cli.main([*words, "--steps", "100"])
    finally:
        jax.config.update("jax_dump_ir_to", "")
    if observed:
        assert_full_products(tmp_path / "lowered")
    cli.main([*words, "--steps", "120"])
    rows = read_rows(out / "comparison.csv")
    assert [row["network"] for row in rows] == networks.split(",")
    for row in rows:
        assert_correlated(float(row["energy"]), float(row["error"]))
        assert row["steps"] == "120" and float(row["seconds"]) > 0
    for path in out.rglob("results.json") if observed else []:
        [found] = json.loads(path.read_text())["molecules"]
        assert abs(found["forces"][0][0]) < 0.05 and abs(found["s2"]) < 0.1  # at its minimum
    for path in out.rglob("train_stats.csv"):
        steps = read_rows(path)
        assert [int(row["step"]) for row in steps] == list(range(120))
        assert float(steps[100]["variance"]) < float(steps[0]["variance"])
    assert {path.name for path in out.glob("*.png")} == {
        "energy.png",
        "spread.png",
        "final_energies.png",
    }
    assert "http" not in re.sub(r"base64,[^\"]*", "", (out / "report.html").read_text())
    capsys.readouterr()
    cli.main([*words, "--steps", "120"])
    assert capsys.readouterr().err.count("already done") == len(rows)
    if "moon" in networks:
        with pytest.raises(gf.InputError, match="has no Globe"):
            gf.evaluate(out / "moon", diatomic("H", "H", 1.5, "new"))


@WITH_GLOBE
def test_a_budget_of_seconds_ends_a_scan_and_its_report_draws_the_curve(tmp_path, monkeypatch):
    """On a clock that only training steps advance, by a second each."""
    steps, take_step = [], Stepper.step
    monkeypatch.setattr(Stepper, "step", lambda *args: steps.append(1) or take_step(*args))
    monkeypatch.setattr(deadlines, "time", types.SimpleNamespace(monotonic=lambda: len(steps)))
    frames = "".join(f"2\n\nH 0 0 0\nH {length} 0 0\n" for length in (0.6, 0.7, 0.8, 0.9))
    (tmp_path / "scan.xyz").write_text(frames)
    out = tmp_path / "out"
    budget = "--networks globe_moon --seconds 6.5".split() + SAME_PRESET
    cli.main(["compare", str(tmp_path / "scan.xyz"), *budget, "--out", str(out), *flags(TINY_RUN)])
    assert [row["steps"] for row in read_rows(out / "comparison.csv")] == ["7"] * 4
    assert (out / "scan.png").exists()
