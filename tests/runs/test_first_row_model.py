"""The weights of `pretrained:first-row`, which a change to the networks could spoil unnoticed."""

import json
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.chemistry import first_row
from globe_ferminet.configs.first_row import STAGES
from globe_ferminet.settings.config import read_request
from globe_ferminet.settings.config_files import load_config
from globe_ferminet.settings.keys import with_values
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.storage import folder, shipped
from tests.helpers import flags, optimised

FILES = shipped.MODELS / "first-row"
EXAMPLES = Path(__file__).parents[2] / "examples"
SAMPLING = {"batch_size": 128, "debug.seed": 1}  # runs of one batch share their compiled programs
WATER = np.array([[0, 0, 0], [1.4305, 1.1071, 0], [-1.4305, 1.1071, 0]])
EXACT = -17.2557  # the exact atoms less W4-11's atomisation energy; good to 2 mHa


def test_it_holds_the_weights_of_the_recipes_last_stage_and_little_else():
    manifest, checkpoint = folder.read_run(FILES)
    last = read_request(load_config(f"first_row.py:{len(STAGES)}"))
    recipe = resolve(last, first_row.training_set()).settings
    recipe = with_values(recipe, {"network.guided.form.large_radius": 0})  # it has no large core
    assert (manifest.settings.network, manifest.settings.optim) == (recipe.network, recipe.optim)
    assert checkpoint.record["step"] == recipe.optim.iterations
    for stored, generated in zip(manifest.molecules, first_row.training_set(), strict=True):
        assert stored.name == generated.name
        np.testing.assert_allclose(stored.coords, generated.coords, atol=1e-6)
    assert all(key.startswith(("params/", "chains/spread_")) for key in checkpoint.arrays)
    assert sum(path.stat().st_size for path in FILES.rglob("*")) < 2e6


def evaluated(molecule, steps, out):
    with optimised():
        results = gf.evaluate(shipped.FIRST_ROW, molecule, steps=steps, out=out, overrides=SAMPLING)
    return results["molecules"][0]


def test_water_in_other_axes_and_another_order_lies_just_above_the_exact_energy(tmp_path):
    turned = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(WATER[::-1]) + 2
    row = evaluated(gf.Molecule([*"HHO"], turned), 250, tmp_path)
    assert row["error"] < 0.002 and row["status"] == "ok"
    assert -0.002 < row["energy"] - EXACT < 0.010  # the model lies 5 mHa high
    assert row["variance"] < 0.08  # about 0.055, with a long tail


def test_crushed_water_is_doubtful(tmp_path):
    row = evaluated(gf.Molecule([*"OHH"], WATER / 3), 10, tmp_path)
    assert row["status"] == "doubtful" and "variance is" in " ".join(row["warnings"])


def test_the_readmes_command_fine_tunes_it_on_waters_valence_electrons(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lengths = {"optim.iterations": 10, "evaluate.steps": 40}
    with optimised():
        cli.main(["train", str(EXAMPLES / "water.xyz"), *flags(SAMPLING | lengths)])
    out = tmp_path / "runs/water"
    assert "Starting from the parameters of pretrained:first-row" in (out / "run.log").read_text()
    config = json.loads((out / "config.json").read_text())["config"]
    assert config["system"]["use_pp"] and config["system"]["pp"]["type"] == "ccecp"
    assert np.any(folder.read_run(out)[1].section("params")["generator/doubles/table"])
    results = json.loads((out / "results.json").read_text())
    [row] = results["molecules"]
    assert (results["network"], results["training_steps"]) == ("guided_moon", 10)
    assert (row["pseudopotentials"], row["electrons"], row["status"]) == (["O"], [4, 4], "ok")
    # So few steps reach this only from a trained start, and only if they do not undo it.
    assert row["error"] < 0.008 and row["variance"] < 0.2
    assert abs(row["energy"] - EXACT - 0.005) < 4 * row["error"]
