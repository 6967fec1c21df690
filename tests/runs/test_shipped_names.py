"""`pretrained:NAME`, on a small model that is exported as a shipped one is."""

import json
from pathlib import Path

import numpy as np
import pytest

import globe_ferminet as gf
from benchmarks.first_row.export import export_weights
from globe_ferminet import cli
from globe_ferminet.storage import folder, shipped
from tests.helpers import H2, TINY_RUN

NAME = "pretrained:tiny"
SHORT = {"batch_size": 16, "optim.iterations": 2, "mcmc.burn_in": 2, "evaluate.steps": 4}


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    out = tmp_path_factory.mktemp("source") / "run"
    values = TINY_RUN | SHORT | {"pretrain.iterations": 0, "system.use_pp": True}
    values |= {"network.anchored_frame": True}
    gf.train([H2], out=out, config="joint.py:standard", overrides=values)
    return out


@pytest.fixture
def model(source, tmp_path, monkeypatch):
    """Its files, which must be as they were after the test."""
    monkeypatch.setattr(shipped, "MODELS", tmp_path.resolve() / "package")
    monkeypatch.chdir(tmp_path)
    export_weights(source, shipped.MODELS / "tiny", {"evaluate.steps": 6})

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in shipped.MODELS.rglob("*")}

    before = contents()
    yield shipped.MODELS / "tiny"
    assert contents() == before


def test_the_export_is_the_same_wave_function_and_nothing_else(source, model):
    positions = np.random.default_rng(0).normal(size=(3, 2, 3))
    values = [gf.load(run).wave_function(H2)(positions) for run in (source, NAME)]
    np.testing.assert_array_equal(*values)
    assert all(
        key.startswith(("params/", "chains/spread_")) for key in folder.read_run(model)[1].arrays
    )
    assert str(source) not in (model / folder.CONFIG).read_text()


def test_an_evaluation_goes_under_runs(model, tmp_path):
    gf.evaluate(NAME, H2)
    out = tmp_path / "runs" / "pretrained_tiny" / "1"
    results = json.loads((out / folder.RESULTS).read_text())
    assert results["run"] == NAME
    cli.main(["report", str(out)])
    assert "the parameters of pretrained:tiny" in (out / "report" / "report.html").read_text()


def test_fine_tuning_brings_the_hamiltonian_the_network_and_the_recipe(source, model, tmp_path):
    gf.train([H2], out="tuned", init=NAME, overrides=SHORT | {"pretrain.iterations": 5})
    tuned, original = (folder.read_manifest(run).settings for run in (tmp_path / "tuned", source))
    assert (tuned.network, tuned.system) == (original.network, original.system)
    assert tuned.optim.spring == original.optim.spring
    assert (tuned.pretrain.iterations, tuned.log.restore_path) == (0, NAME)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (f"evaluate {NAME}", "needs molecules"),
        ("evaluate pretrained:huge h2.xyz", f"no model pretrained:huge. Choose {NAME}"),
        ("evaluate pretrained:../package/tiny h2.xyz", "no model"),
        (f"evaluate {NAME} lih.xyz", "contains Li, and the model has only seen H"),
        (f"train lih.xyz --init {NAME}", "contains Li, and the model has only seen H"),
        (f"train h2.xyz --out {NAME}", "never written to"),
        ("train h2.xyz --out package/tiny", "never written to"),
        (f"evaluate {NAME} h2.xyz --out package/tiny/more", "never written to"),
        (f"report {NAME}", "holds no energies"),
    ],
)
def test_bad_uses_are_refused(model, tmp_path, capsys, words, message):
    for name, first in (("h2", "H"), ("lih", "Li")):
        (tmp_path / f"{name}.xyz").write_text(f"2\n\n{first} 0 0 0\nH 0 0 1.2\n")
    with pytest.raises(SystemExit, match="2"):
        cli.main(words.split())
    assert message in capsys.readouterr().err
    assert not (tmp_path / NAME).exists() and not (tmp_path / "runs").exists()


def test_a_users_folder_of_that_name_stays_theirs(source, model, tmp_path):
    (tmp_path / NAME).symlink_to(source)
    assert folder.read_run(Path(NAME))[1].section("chains")
