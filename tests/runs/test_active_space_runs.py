"""`relax` and ASE's calculator on H2, with CASSCF(2,2) in the guided network."""

import json

import numpy as np
import pytest
from ase import Atoms, units
from pyscf import ci, gto, scf

import globe_ferminet as gf
from globe_ferminet.ase import Calculator

AXIS = np.array([2, -1, 2]) / 3
SAMPLING = {"batch_size": 128, "debug.seed": 1, "mcmc.burn_in": 10}
VALUES = SAMPLING | {
    "network.network_type": "guided_moon",
    "network.guided.basis": "cc-pVDZ",
    "network.guided.channels": 2,
    "network.moon.width": 16,
    "network.moon.pair_width": 4,
    "network.moon.layers": 1,
    "network.moon.filter_hidden": 4,
    "network.moon.filter_width": 4,
    "system.active_space": "2,2",
    "optim.iterations": 80,
    "evaluate.steps": 80,
}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("active") / "run"
    gf.relax(gf.Molecule([*"HH"], [[1, 2, 3], [1, 2, 3] + 1.55 * AXIS]), out=out, overrides=VALUES)
    return out


def test_h2_reaches_its_length_and_frequency(run):
    found = json.loads((run / "relaxation.json").read_text())
    [row] = json.loads((run / "results.json").read_text())["molecules"]
    assert row["active_space"] == {"electrons": 2, "orbitals": 2} and found["converged"]
    first, second = np.array(found["coords_bohr"])
    assert second - first == pytest.approx(1.4011 * AXIS, abs=0.02)
    assert found["frequencies"] == pytest.approx([4401], rel=0.1)
    assert found["energy_error"] < 0.002
    assert -1.174476 - 4 * found["energy_error"] < found["energy"] < -1.168  # CASSCF has -1.147


def full_ci(length):
    """In this basis it lies about 2 mHa above the exact curve."""
    mol = gto.M(atom=f"H 0 0 0; H 0 0 {length}", unit="bohr", basis="cc-pVTZ", verbose=0)
    return ci.CISD(scf.RHF(mol).run()).run().e_tot


def test_the_calculator_follows_full_ci_where_one_determinant_fails(run):
    """At 3 bohr, UHF lies 40 mHa high, and has half the force."""
    atoms = Atoms("H2", [[0, 0, 0], 3 * units.Bohr * AXIS])
    atoms.calc = Calculator(run, steps=40, overrides=SAMPLING)
    shorter, longer = full_ci(2.99), full_ci(3.01)
    energy = atoms.get_potential_energy() / units.Hartree
    forces = atoms.get_forces() * units.Bohr / units.Hartree
    assert energy == pytest.approx((shorter + longer) / 2, abs=0.01)
    assert forces == pytest.approx(np.outer([1, -1], AXIS) * (longer - shorter) / 0.02, abs=0.006)
