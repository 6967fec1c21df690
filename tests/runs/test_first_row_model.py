"""The weights of `pretrained:first-row`, which a change to the networks could spoil unnoticed."""

import numpy as np
from scipy.spatial.transform import Rotation

import globe_ferminet as gf
from globe_ferminet.chemistry import first_row
from globe_ferminet.settings.config import read_request
from globe_ferminet.settings.config_files import load_config
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.storage import folder, shipped
from tests.helpers import optimised

FILES = shipped.MODELS / "first-row"
SAMPLING = {"batch_size": 128, "debug.seed": 1}
COUPLED_CLUSTER = -17.2552  # of G2's water, by benchmarks.first_row.references; good to 2 mHa


def test_it_holds_the_weights_of_the_finished_recipe_and_little_else():
    manifest, checkpoint = folder.read_run(FILES)
    recipe = resolve(read_request(load_config("first_row.py")), first_row.training_set()).settings
    assert (manifest.settings.network, manifest.settings.optim) == (recipe.network, recipe.optim)
    assert checkpoint.record["step"] == recipe.optim.iterations
    for stored, generated in zip(manifest.molecules, first_row.training_set(), strict=True):
        assert stored.name == generated.name
        np.testing.assert_allclose(stored.coords, generated.coords, atol=1e-9)
    assert all(key.startswith(("params/", "chains/spread_")) for key in checkpoint.arrays)
    assert sum(path.stat().st_size for path in FILES.rglob("*")) < 5e6


@optimised()
def test_water_in_other_axes_and_another_order_lies_just_above_coupled_cluster(tmp_path):
    water = first_row.equilibrium("H2O")
    coords = Rotation.from_rotvec([0.3, -1.1, 0.7]).apply(np.array(water.coords)[::-1]) + 2
    turned = gf.Molecule(water.symbols[::-1], coords)
    results = gf.evaluate(
        "pretrained:first-row", turned, steps=40, out=tmp_path, overrides=SAMPLING
    )
    [row] = results["molecules"]
    assert row["error"] < 0.008
    assert -0.002 - 3 * row["error"] < row["energy"] - COUPLED_CLUSTER < 0.012 + 3 * row["error"]
    assert row["status"] == "ok" and not any("pretrained" in text for text in row["warnings"])


def test_linear_water_is_doubtful_although_its_distances_are_near_those_of_training(tmp_path):
    coords = [[0, 0, 0], [0.9572, 0, 0], [-0.9572, 0, 0]]
    linear = gf.Molecule(["O", "H", "H"], coords, units="angstrom")
    results = gf.evaluate("pretrained:first-row", linear, steps=4, out=tmp_path, overrides=SAMPLING)
    [row] = results["molecules"]
    assert row["status"] == "doubtful" and "variance is" in row["warnings"][0]
