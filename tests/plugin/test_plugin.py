"""The plugin inside the real FermiNet."""

import json
import os
import shutil
import subprocess
import sys
from collections import Counter
from pathlib import Path

import jax
import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.plugin.molecules import config_molecules
from globe_ferminet.settings.config import PRESETS
from globe_ferminet.settings.config_files import load_config, prepare_config
from globe_ferminet.vmc.statistics import format_energy, running_estimate
from tests.helpers import H2, TINY_NETWORK, TINY_RUN, flags, read_rows, run

pytestmark = pytest.mark.ferminet
ROOT = Path(__file__).parents[2]
JOINT, EXTEND = (ROOT / "globe_ferminet/configs" / name for name in ("joint.py", "extend.py"))
PATCH = ROOT / "third_party_patches/ferminet-entry-points.patch"
SHORT = {
    "batch_size": 32,
    "pretrain.iterations": 5,
    "mcmc.burn_in": 2,
    "optim.iterations": 4,
    "debug.deterministic": True,
}


def stock(name):
    import ferminet

    return Path(ferminet.__file__).parent / "configs" / name


def ferminet(config, values, **kwargs):
    return run(
        [sys.executable, "-m", "ferminet.main", "--config", str(config), *flags(values)], **kwargs
    )


def succeeded(result):
    assert result.returncode == 0, result.stderr[-3000:]
    return result


@pytest.fixture
def patched(tmp_path):
    """The environment of a patched copy of the installed FermiNet."""
    shutil.copytree(stock("").parent, tmp_path / "patched/ferminet")
    subprocess.run(["git", "apply", "--unidiff-zero", PATCH], cwd=tmp_path / "patched", check=True)
    return os.environ | {"PYTHONPATH": str(tmp_path / "patched")}


def test_the_ferminet_command_trains_jointly(tmp_path):
    result = succeeded(ferminet(JOINT, TINY_RUN | {"log.save_path": tmp_path}))
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["backend"] == "ferminet" and "Backend ferminet" in result.stderr
    assert [m["energy"] for m in results["molecules"]] == pytest.approx(
        [-1.17, -7.48, -8.07], abs=0.25
    )


def test_a_joint_run_uses_ferminets_sampler_and_hamiltonian(tmp_path, monkeypatch):
    """Changing FermiNet's functions changes the run's numbers."""
    from ferminet import hamiltonian, mcmc, train

    potential, make_step, kinetic = (
        hamiltonian.potential_energy,
        mcmc.make_mcmc_step,
        hamiltonian.local_kinetic_energy,
    )
    monkeypatch.setattr(hamiltonian, "potential_energy", lambda *a: potential(*a) + 10)
    monkeypatch.setattr(
        hamiltonian, "local_kinetic_energy", lambda *a, **k: lambda *b: kinetic(*a, **k)(*b) + 20
    )
    monkeypatch.setattr(
        mcmc,
        "make_mcmc_step",
        lambda *a, **k: lambda *b: (make_step(*a, **k)(*b)[0], 0 * b[3].sum() + 0.53125),
    )
    monkeypatch.setattr(train, "train", train.train)
    gf.register()
    values = TINY_RUN | {
        "system.molecules": [H2],
        "log.save_path": str(tmp_path),
        "optim.laplacian": "folx",
    }
    [result] = train.train(prepare_config(str(JOINT), values))["molecules"]
    assert result["energy"] == pytest.approx(30 - 1.16, abs=0.1)
    assert {row["pmove"] for row in read_rows(tmp_path / "train_stats.csv")} == {"0.5312"}


def test_importing_the_package_changes_nothing():
    script = (
        "from ferminet import train; f = train.train; "
        "import globe_ferminet.plugin.hooks; assert train.train is f"
    )
    succeeded(run([sys.executable, "-c", script]))


def test_a_stock_run_is_the_same_with_the_plugin_and_with_the_patch(tmp_path, patched):
    values = SHORT | {"network.ferminet.hidden_dims": ((8, 4), (8, 4)), "network.determinants": 2}
    # An atom, because FermiNet spreads a molecule's spins with NumPy's unseeded generator.
    values |= {"system.atom": "He", "optim.laplacian": "folx"}
    routes = {
        "stock": (stock("atom.py"), None),
        "plugin": (f"{EXTEND}:{stock('atom.py')}", None),
        "patch": (stock("atom.py"), patched),
    }
    for name, (config, environment) in routes.items():
        succeeded(ferminet(config, values | {"log.save_path": tmp_path / name}, env=environment))
    plain, *others = (read_rows(tmp_path / name / "train_stats.csv") for name in routes)
    assert len(plain) == 4 and others == [plain, plain]


def test_moon_solves_lithium_in_ferminets_trainer_with_observables_and_resumes(tmp_path):
    values = {k: v for k, v in PRESETS["quick"].items() if k.startswith("network.moon")} | {
        "system.atom": "Li",
        "network.network_type": "moon",
        "network.determinants": 4,
        "batch_size": 256,
        "mcmc.move_width": 0.2,
        "optim.laplacian": "folx",
        "optim.iterations": 1000,
        "observables.s2": True,
        "observables.dipole": True,
        "debug.deterministic": True,
        "log.save_frequency": 0.1,
        "log.save_path": tmp_path,
    }
    config, optimised = f"{EXTEND}:{stock('atom.py')}", os.environ | {"XLA_FLAGS": ""}
    log = succeeded(ferminet(config, values, env=optimised)).stderr
    dense = [line for line in log.splitlines() if "'embedding/" in line and "/w':" in line]
    assert len(dense) > 15 and all("tag_variant=repeated_dense" in line for line in dense)
    late = read_rows(tmp_path / "train_stats.csv")[600:]
    energy, s2, dipole = (np.array([float(r[k]) for r in late]) for k in ("energy", "s2", "mu_x"))
    print("Li:", format_energy(*running_estimate(energy, 0 * energy)), s2.mean(), dipole.mean())
    assert energy.mean() == pytest.approx(-7.47806, abs=5e-3)
    assert s2.mean() == pytest.approx(0.75, abs=0.02) and abs(dipole.mean()) < 0.5

    saved = int(max(tmp_path.glob("qmcjax_ckpt_*.npz")).stem.rpartition("_")[2])
    succeeded(ferminet(config, values | {"optim.iterations": saved + 21}))
    resumed = read_rows(tmp_path / "train_stats.csv")
    assert int(resumed[0]["step"]) == saved + 1
    assert np.mean([float(row["energy"]) for row in resumed]) == pytest.approx(-7.478, abs=0.02)


@pytest.mark.parametrize("network", ["globe_moon", "globe_ferminet"])
def test_globe_trains_in_ferminets_trainer(network, tmp_path):
    values = (
        TINY_NETWORK
        | SHORT
        | {"network.network_type": network, "system.natoms": 3, "log.save_path": tmp_path}
    )
    succeeded(ferminet(f"{EXTEND}:{stock('hn.py')}", values | {"optim.laplacian": "folx"}))
    assert (
        np.isfinite([float(row["energy"]) for row in read_rows(tmp_path / "train_stats.csv")]).sum()
        == 4
    )


def test_the_patch_only_adds_lines_and_selects_moon_without_a_wrapper(tmp_path, patched):
    assert set(Counter(line[0] for line in PATCH.read_text().splitlines()[3:])) == {"@", "+"}
    values = SHORT | {"network.network_type": "moon", "log.save_path": tmp_path / "run"}
    assert "embedding/update3" in succeeded(ferminet(stock("hn.py"), values, env=patched)).stderr
    assert (
        np.isfinite(
            [float(row["energy"]) for row in read_rows(tmp_path / "run/train_stats.csv")]
        ).sum()
        == 4
    )


def test_the_constructor_gives_ferminets_network():
    from ferminet import base_config, networks

    from globe_ferminet.plugin.constructors import as_ferminet_network

    values = TINY_NETWORK | {"network.network_type": "moon", "system.natoms": 5}
    network = as_ferminet_network(
        base_config.resolve(prepare_config(f"{EXTEND}:{stock('hn.py')}", values))
    )
    params, points = (
        network.init(jax.random.PRNGKey(0)),
        np.random.default_rng(0).normal(size=(5, 3)),
    )
    assert isinstance(network, networks.Network)
    apply = jax.jit(
        lambda order: network.apply(
            params, jax.numpy.asarray(points)[order].ravel(), None, None, None
        )
    )
    sign, log_abs = apply(np.arange(5))
    for order in ([1, 0, 2, 3, 4], [0, 1, 4, 3, 2]):  # hn.py has two up and three down electrons
        np.testing.assert_allclose(apply(np.array(order)), (-sign, log_abs), atol=1e-3)
    assert [m.shape for m in jax.eval_shape(network.orbitals, params, points.ravel())] == [
        (2, 5, 5)
    ]


@pytest.mark.parametrize(
    ("config", "values", "feature"),
    [
        ("li_excited.py", {}, "Excited states"),
        ("hcl.py", {"system.states": 0}, "Pseudopotentials"),
        ("heg.py", {}, "periodic systems"),
        ("hn.py", {"network.complex": True}, "Complex"),
        ("hn.py", {"system.make_local_energy_fn": "my.hamiltonian"}, "Custom Hamiltonians"),
    ],
)
def test_unsupported_features_are_refused_by_name(config, values, feature, tmp_path):
    values = values | {"network.network_type": "moon", "log.save_path": tmp_path / "run"}
    result = ferminet(f"{EXTEND}:{stock(config)}", values)
    assert result.returncode == 2 and feature in result.stderr.splitlines()[-1]
    assert "Traceback" not in result.stderr and not (tmp_path / "run").exists()


def test_molecules_in_ferminets_and_pyscfs_forms(monkeypatch):
    from ferminet import train
    from ferminet.utils import system
    from pyscf import gto

    atoms = [system.Atom("H", (0, 0, 0)), system.Atom("H", (1.4, 0, 0))]
    mol = gto.M(atom="O 0 0 0; O 1.21 0 0", spin=2)
    first, second = as_molecules([atoms, mol])
    assert (
        first == H2
        and second.electrons == (9, 7)
        and second.coords[1][0] == pytest.approx(2.28657, abs=1e-5)
    )
    monkeypatch.setattr(train, "train", train.train)
    cfg = load_config(f"{EXTEND}:{stock('hn.py')}")
    assert config_molecules(cfg)[0].formula == "H2"
    cfg.system.pyscf_mol = mol
    assert config_molecules(cfg) == [second]
