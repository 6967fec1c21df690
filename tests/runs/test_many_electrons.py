"""Whole runs on systems with cores and with electrons of equal spin."""

import contextlib
import io
import json

import numpy as np
import pytest
from pyscf import gto

import globe_ferminet as gf
from globe_ferminet import cli
from tests.helpers import flags, optimised

SMALL = {"network.network_type": "moon", "batch_size": 64, "debug.deterministic": True}


def train(folder, xyz, values):
    (folder / "molecule.xyz").write_text(xyz)
    words = ["train", folder / "molecule.xyz", "--config", "joint.py", "--out", folder / "run"]
    with optimised(), contextlib.redirect_stdout(io.StringIO()) as screen:
        cli.main([*map(str, words), *flags(SMALL | values)])
    return json.loads((folder / "run/results.json").read_text())["molecules"][0], screen.getvalue()


def test_lithium_ends_between_exact_and_hartree_fock(tmp_path):
    result, _ = train(tmp_path, "1\n\nLi 0 0 0\n", {"optim.iterations": 200, "evaluate.steps": 200})
    assert -7.47806 - 4 * result["error"] < result["energy"] < -7.4327 - 4 * result["error"]
    assert result["error"] < 3e-3


def test_pretraining_alone_brings_water_close_to_hartree_fock(tmp_path):
    """A good fit of the orbitals' values does not imply this: ripples and tails cost hartrees."""
    water = "3\nunits=bohr\nO 0 0.22 0\nH 1.43 -0.89 0\nH -1.43 -0.89 0\n"
    values = {"network.network_type": "globe_moon", "optim.iterations": 0, "evaluate.steps": 60}
    result, _ = train(tmp_path, water, values)
    assert result["energy"] == pytest.approx(-76.03, abs=0.4)  # Hartree-Fock in cc-pVDZ


@pytest.fixture(scope="module")
def beryllium(tmp_path_factory):
    folder = tmp_path_factory.mktemp("beryllium")
    values = {"system.use_pp": True, "optim.iterations": 700, "evaluate.steps": 200}
    return folder / "run", *train(folder, "1\n\nBe 0 0 0\n", values)


def test_with_a_pseudopotential_beryllium_reaches_its_exact_valence_energy(beryllium):
    _, result, screen = beryllium
    exact = -1.010239  # Annaberdiyev et al. 2020; Hartree-Fock is 48 mHa higher
    assert exact - 4 * result["error"] < result["energy"] < exact + 3e-3
    assert (result["pseudopotentials"], result["electrons"]) == (["Be"], [1, 1])
    assert "Valence energies, with ccECP on Be" in screen


def test_a_loaded_model_brings_its_pseudopotential(beryllium):
    psi = gf.load(beryllium[0]).wave_function(gf.Molecule(["Be"], [[0, 0, 0]]))
    points = np.random.default_rng(0).normal(0, 1.2, (200, 2, 3))  # some inside the core
    energies = psi.local_energy(points, seed=1)
    assert np.median(np.abs(energies + 1.0102)) < 0.05
    np.testing.assert_array_equal(psi.local_energy(points, seed=1), energies)


def test_a_model_refuses_another_hamiltonian(beryllium):
    folder = beryllium[0]
    with pytest.raises(gf.InputError, match="trained with ccECP on Be, and this job has all elec"):
        gf.train(folder.with_name("molecule.xyz"), out=folder, overrides={"system.use_pp": False})
    mole = gto.M(atom="Be 0 0 0; H 0 0 1.3", basis="ccecp-cc-pvdz", ecp="ccecp", spin=1)
    with pytest.raises(
        gf.InputError, match="ccECP on H, Be, but this model treats it with ccECP on Be"
    ):
        gf.evaluate(folder, mole)
