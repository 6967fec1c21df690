"""Our networks in FermiNet's own trainer."""

import os
from collections import Counter

import numpy as np
import pytest

from globe_ferminet.moments import running_estimate
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.settings.presets import PRESETS
from globe_ferminet.text import format_energy
from tests.helpers import OPTIMISED, TINY_NETWORK, assert_full_products, read_rows
from tests.plugin.host import EXTEND, PATCH, SHORT, ferminet, logged, stock, succeeded

pytestmark = [pytest.mark.ferminet, pytest.mark.usefixtures("working_host_trainer")]
BRIEF = TINY_NETWORK | {
    "batch_size": 128,
    "pretrain.iterations": 200,
    "optim.iterations": 100,
    "optim.laplacian": "folx",
    "debug.seed": 1,
}


def late_energy(folder, first):
    energies = logged(folder)[first:]
    return running_estimate(energies, 0 * energies)


def test_moon_solves_lithium_in_ferminets_trainer_with_observables_and_resumes(tmp_path):
    values = {k: v for k, v in PRESETS["quick"].items() if k.startswith("network.moon")} | {
        "system.atom": "Li",
        "network.network_type": "moon",
        "network.determinants": 4,
        "batch_size": 256,
        "mcmc.move_width": 0.2,
        "optim.laplacian": "folx",
        "optim.iterations": 700,
        "observables.s2": True,
        "observables.dipole": True,
        "debug.deterministic": True,
        "log.save_frequency": 0.1,
        "log.save_path": tmp_path,
    }
    config = f"{EXTEND}:{stock('atom.py')}"
    log = succeeded(ferminet(config, values, env=OPTIMISED)).stderr
    dense = [line for line in log.splitlines() if "'embedding/" in line and "/w':" in line]
    assert len(dense) > 15 and all("tag_variant=repeated_dense" in line for line in dense)
    late = read_rows(tmp_path / "train_stats.csv")[300:]
    energy, s2, dipole = (np.array([float(r[k]) for r in late]) for k in ("energy", "s2", "mu_x"))
    print("Li:", format_energy(*running_estimate(energy, 0 * energy)), s2.mean(), dipole.mean())
    assert energy.mean() == pytest.approx(-7.47806, abs=5e-3)
    assert s2.mean() == pytest.approx(0.75, abs=0.02) and abs(dipole.mean()) < 0.5

    saved = int(max(tmp_path.glob("qmcjax_ckpt_*.npz")).stem.rpartition("_")[2])
    refused = ferminet(config, values | {"optim.optimizer": "spring"})
    assert refused.returncode == 2 and "a run of FermiNet's own trainer" in refused.stderr
    succeeded(ferminet(config, values | {"optim.iterations": saved + 21}))
    resumed = read_rows(tmp_path / "train_stats.csv")
    assert int(resumed[0]["step"]) == saved + 1
    assert np.mean([float(row["energy"]) for row in resumed]) == pytest.approx(-7.478, abs=0.02)


def test_square_h4_stays_above_its_exact_energy(tmp_path):
    """Its unrestricted orbitals differ by spin, and FermiNet's first moves are far too short."""
    values = BRIEF | {"network.network_type": "moon", "log.save_path": tmp_path}
    succeeded(ferminet(f"{EXTEND}:{stock('h4.py')}", values, env=OPTIMISED))
    assert logged(tmp_path).reshape(-1, 10).mean(axis=1).min() > -2.04
    assert late_energy(tmp_path, 70)[0] < -1.85 and 0.2 < logged(tmp_path, "pmove").mean() < 0.6


@pytest.mark.parametrize(
    ("network", "config", "values", "exact", "hartree_fock"),
    [
        ("globe_ferminet", "hn.py", {}, -1.174476, -1.1336),
        ("guided_moon", "hn.py", {}, -1.174476, -1.1336),
        ("globe_moon", "atom.py", {"system.atom": "Be", "system.use_pp": True}, -1.010239, -0.9619),
    ],
)
def test_globe_gets_below_hartree_fock(network, config, values, exact, hartree_fock, tmp_path):
    values = BRIEF | values | {"network.network_type": network, "log.save_path": tmp_path}
    values = {k: v for k, v in values.items() if NetworkSettings(network_type=network).reads(k)}
    # XLA can deadlock when FermiNet queues many more rounds than this on two CPU devices.
    values["mcmc.burn_in"] = 20
    dumps = {"JAX_DUMP_IR_TO": str(tmp_path / "lowered")}
    devices = {"JAX_NUM_CPU_DEVICES": "2" if network == "globe_ferminet" else "1"}
    succeeded(ferminet(f"{EXTEND}:{stock(config)}", values, env=os.environ | devices | dumps))
    assert_full_products(tmp_path / "lowered")
    energy, error = late_energy(tmp_path, 50)
    assert exact - 5 * error < energy < hartree_fock - 4 * error


def test_ferminets_hcl_trains_in_its_own_trainer(tmp_path):
    values = BRIEF | {
        "system.states": 0,
        "network.network_type": "moon",
        "pretrain.iterations": 400,
        "optim.iterations": 220,
        "batch_size": 64,
        "mcmc.burn_in": 20,
        "log.save_path": tmp_path,
    }
    succeeded(ferminet(f"{EXTEND}:{stock('hcl.py')}", values, env=OPTIMISED))
    energy, error = late_energy(tmp_path, 75)
    print("HCl:", format_energy(energy, error))
    # The config stretches the bond: the two atoms have -15.427, and Hartree-Fock -15.12.
    assert -15.47 - 4 * error < energy < -15.12


def test_the_patch_only_adds_lines_and_selects_moon_without_a_wrapper(tmp_path, patched):
    assert set(Counter(line[0] for line in PATCH.read_text().splitlines()[3:])) == {"@", "+"}
    values = SHORT | {
        "network.network_type": "moon",
        "pretrain.iterations": 100,
        "optim.iterations": 20,
        "mcmc.burn_in": 10,
        "log.save_path": tmp_path / "run",
    }
    patched |= {"JAX_DUMP_IR_TO": str(tmp_path / "lowered")}
    assert "embedding/update3" in succeeded(ferminet(stock("hn.py"), values, env=patched)).stderr
    assert_full_products(tmp_path / "lowered")
    assert -1.2 < late_energy(tmp_path / "run", 5)[0] < -1.08
