"""The plugin inside the real FermiNet."""

import json
import sys

import jax
import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.settings.config_files import load_config, prepare_config
from globe_ferminet.settings.molecules import config_molecules
from tests.helpers import H2, OPTIMISED, TINY_GUIDED_RUN, TINY_NETWORK, TINY_RUN, read_rows, run
from tests.plugin.host import EXTEND, JOINT, ROOT, SHORT, ferminet, logged, stock, succeeded

pytestmark = pytest.mark.ferminet


def test_the_ferminet_command_trains_jointly(tmp_path):
    values = {"pretrain.iterations": 300, "optim.iterations": 300, "evaluate.steps": 300}
    result = succeeded(
        ferminet(JOINT, TINY_RUN | values | {"log.save_path": tmp_path}, env=OPTIMISED)
    )
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["backend"] == "ferminet" and "Backend ferminet" in result.stderr
    hartree_fock, exact = (-1.1336, -7.4327, -7.9873), (-1.174476, -7.47806, -8.070548)
    for m, high, low in zip(results["molecules"], hartree_fock, exact, strict=True):
        assert low - 4 * m["error"] < m["energy"] < high - 4 * m["error"]


def test_the_ferminet_command_trains_states_with_a_spin_penalty(tmp_path):
    values = {"system.atom": "He", "system.states": 2, "optim.spin_energy": 0.5}
    values |= {"network.network_type": "guided_moon", "optim.optimizer": "spring"}
    values |= {"optim.iterations": 100, "log.save_path": tmp_path}
    succeeded(ferminet(f"{EXTEND}:{stock('atom.py')}", TINY_GUIDED_RUN | values))
    lowest, second = json.loads((tmp_path / "results.json").read_text())["molecules"]
    assert -2.903724 - 4 * lowest["error"] < lowest["energy"] < -2.88
    # The triplet lies below this singlet, at -2.175229.
    assert -2.145974 - 4 * second["error"] < second["energy"] < -2.12


@pytest.mark.usefixtures("unshared_programs")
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
    assert result["energy"] == pytest.approx(30 - 1.165, abs=0.02)
    assert {row["pmove"] for row in read_rows(tmp_path / "train_stats.csv")} == {"0.5312"}


def test_a_flag_of_the_ferminet_command_counts_as_set_even_at_the_presets_value(tmp_path):
    source = {"log.restore_path": ROOT / "tests/release/format_1/run", "log.save_path": tmp_path}
    result = ferminet(JOINT, source | {"network.determinants": 4})
    assert result.returncode == 2
    assert "holds another network: network.determinants was 2 and is now 4. " in result.stderr


def test_importing_the_package_changes_nothing():
    script = (
        "from ferminet import train; f = train.train; "
        "import globe_ferminet.plugin.hooks; assert train.train is f"
    )
    succeeded(run([sys.executable, "-c", script]))


@pytest.mark.usefixtures("working_host_trainer")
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


@pytest.mark.usefixtures("working_host_trainer")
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
        ("li_excited.py", {}, "system.states"),
        ("hcl.py", {"system.states": 0, "system.pp.type": "bfd"}, "only pseudopotential is ccECP"),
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


def test_ferminets_states_are_not_taken_for_those_of_one_spin(tmp_path, monkeypatch):
    from ferminet import train

    monkeypatch.setattr(train, "train", train.train)
    values = {"system.atom": "He", "system.states": 2, "log.save_path": str(tmp_path / "run")}
    values |= {"network.network_type": "guided_moon", "optim.optimizer": "spring"}
    cfg = prepare_config(f"{EXTEND}:{stock('atom.py')}", values)
    with pytest.raises(gf.InputError, match="multiplicity 1, 3 and so on"):
        train.train(cfg)
    assert not (tmp_path / "run").exists()


def test_a_folder_stays_with_the_trainer_that_wrote_it(tmp_path):
    config, ours = f"{EXTEND}:{stock('hn.py')}", tmp_path / "ours"
    values = TINY_RUN | {
        "network.network_type": "moon",
        "log.save_path": ours,
        "mcmc.move_width": 0.3,
    }
    succeeded(ferminet(config, values | {"optim.optimizer": "spring", "optim.iterations": 100}))
    trained = logged(ours)
    for change in (
        {"optim.optimizer": "none"},
        {"optim.optimizer": "none", "log.restore_path": ours, "log.save_path": tmp_path / "new"},
        {"optim.iterations": 102},
    ):
        succeeded(ferminet(config, values | change))
        [result] = json.loads((change.get("log.save_path", ours) / "results.json").read_text())[
            "molecules"
        ]
        assert result["energy"] == pytest.approx(-1.172, abs=0.008)
    refused = ferminet(config, values | {"network.network_type": "ferminet"})
    assert refused.returncode == 2 and "cannot continue as 'ferminet'" in refused.stderr
    assert len(logged(ours)) == 102 and logged(ours)[:100].tolist() == trained.tolist()


def test_ferminets_hcl_trains_in_our_trainer(tmp_path):
    values = {
        "system.states": 0,
        "network.network_type": "moon",
        "optim.optimizer": "spring",
        "pretrain.iterations": 400,
        "optim.iterations": 300,
        "optim.cool_down": 0.5,
        "evaluate.steps": 200,
        "batch_size": 64,
        "log.save_path": tmp_path,
    }
    succeeded(ferminet(f"{EXTEND}:{stock('hcl.py')}", TINY_RUN | values, env=OPTIMISED))
    [result] = json.loads((tmp_path / "results.json").read_text())["molecules"]
    assert (result["pseudopotentials"], result["electrons"]) == (["Cl"], [4, 4])
    # The config stretches the bond: the two atoms have -15.427, and Hartree-Fock -15.12.
    assert -15.47 - 4 * result["error"] < result["energy"] < -15.12 - 4 * result["error"]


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


@pytest.mark.parametrize("charge", [0, 1, 2, 3])
def test_an_ion_of_atom_py_keeps_its_charge_under_a_pseudopotential(charge):
    values = {"system.atom": "O", "system.charge": charge, "system.use_pp": True}
    [ion] = config_molecules(prepare_config(f"{EXTEND}:{stock('atom.py')}", values))
    assert ion.charge == charge
