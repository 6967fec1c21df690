"""The weights of `pretrained:first-row`, which a change to the networks could spoil unnoticed."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import globe_ferminet as gf
from globe_ferminet.chemistry import first_row
from globe_ferminet.configs.first_row import STAGES
from globe_ferminet.settings.config import read_request
from globe_ferminet.settings.config_files import load_config
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.storage import folder, shipped
from tests.helpers import optimised

FILES = shipped.MODELS / "first-row"
WATER = np.array([[0, 0, 0], [1.4305, 1.1071, 0], [-1.4305, 1.1071, 0]])
EXACT = -17.2557  # the exact atoms less W4-11's atomisation energy; good to 2 mHa


def test_it_holds_the_weights_of_the_recipes_last_stage_and_little_else():
    manifest, checkpoint = folder.read_run(FILES)
    last = read_request(load_config(f"first_row.py:{len(STAGES)}"))
    recipe = resolve(last, first_row.training_set()).settings
    assert (manifest.settings.network, manifest.settings.optim) == (recipe.network, recipe.optim)
    assert checkpoint.record["step"] == recipe.optim.iterations
    for stored, generated in zip(manifest.molecules, first_row.training_set(), strict=True):
        assert stored.name == generated.name
        np.testing.assert_allclose(stored.coords, generated.coords, atol=1e-6)
    assert all(key.startswith(("params/", "chains/spread_")) for key in checkpoint.arrays)
    assert sum(path.stat().st_size for path in FILES.rglob("*")) < 2e6


@pytest.fixture(scope="module")
def rows(tmp_path_factory):
    turned = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(WATER[::-1]) + 2
    molecules = [gf.Molecule([*"HHO"], turned), gf.Molecule([*"OHH"], WATER / 3)]
    values, out = {"batch_size": 128, "debug.seed": 1}, tmp_path_factory.mktemp("water")
    with optimised():
        results = gf.evaluate(shipped.FIRST_ROW, molecules, steps=40, out=out, overrides=values)
    return results["molecules"]


def test_water_in_other_axes_and_another_order_lies_just_above_the_exact_energy(rows):
    row = rows[0]
    assert row["error"] < 0.012 and row["status"] == "ok"
    assert -0.002 - 3 * row["error"] < row["energy"] - EXACT < 0.012 + 3 * row["error"]


def test_crushed_water_is_doubtful(rows):
    assert rows[1]["status"] == "doubtful" and "variance is" in " ".join(rows[1]["warnings"])
