"""The calculator among ASE's own. A stand-in for the sampling tells what it was asked for."""

import copy

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.calculators import mixing
from ase.calculators.lj import LennardJones
from ase.calculators.loggingcalc import LoggingCalculator
from ase.calculators.singlepoint import SinglePointCalculator

from globe_ferminet.ase import Calculator


class EchoingSurface:
    """The energy is the spin plus ten times the charge, and the error is the batch size."""

    def __init__(self, run, overrides, backend):
        self.error = overrides.get("batch_size", 1)

    def measure(self, molecule, *_):
        row = {"energy": molecule.spin + 10 * molecule.charge, "error": self.error}
        row |= {"forces": np.ones((2, 3)), "forces_error": np.full((2, 3), 0.5)}
        return row | {"dipole": [0] * 3, "dipole_error": [0] * 3, "status": "ok", "warnings": []}


@pytest.fixture(autouse=True)
def without_sampling(monkeypatch):
    monkeypatch.setattr("globe_ferminet.ase.Surface", EchoingSurface)


def nothing():
    return LennardJones(epsilon=0)


def hartrees(atoms):
    return atoms.get_potential_energy() / units.Hartree


def oxygen(calc):
    return Atoms("O2", [[0, 0, 0], [1.2, 0, 0]], calculator=calc)


@pytest.fixture
def read_cation(tmp_path):
    """A quartet, whose charge and spin ASE keeps in a calculator of its own."""
    columns = "Properties=species:S:1:pos:R:3:charges:R:1:magmoms:R:1"
    (tmp_path / "o2.xyz").write_text(f"2\n{columns}\nO 0 0 0 0.5 1.5\nO 1.2 0 0 0.5 1.5\n")
    return ase.io.read(tmp_path / "o2.xyz")


@pytest.mark.parametrize(
    "wrap",
    [
        lambda own: mixing.SumCalculator([nothing(), own]),
        lambda own: mixing.MixedCalculator(own, nothing(), 1, 1),
        lambda own: mixing.AverageCalculator([mixing.SumCalculator([own])]),
        LoggingCalculator,
    ],
)
def test_a_wrapping_calculator_keeps_the_charge_and_spin(read_cation, wrap):
    read_cation.calc = wrap(Calculator("run"))
    assert hartrees(read_cation) == pytest.approx(13)


def test_other_calculators_leave_the_atoms_alone(read_cation):
    Calculator("run")
    read_cation.calc = mixing.SumCalculator([nothing()])
    assert not read_cation.info


def test_a_wrapper_does_not_keep_the_energy_of_an_earlier_spin():
    own = Calculator("run")
    atoms = oxygen(mixing.SumCalculator([own, nothing()]))
    for spin in (0, 2):
        atoms.info["spin"] = spin
        assert hartrees(atoms) == pytest.approx(spin)
    assert not atoms.calc.check_state(atoms)
    own.set(spin=4)
    assert hartrees(atoms) == pytest.approx(4)


def test_the_results_suit_a_single_point_and_still_give_their_errors():
    atoms = oxygen(Calculator("run", spin=2))
    forces, results = atoms.get_forces(), atoms.calc.results
    assert (atoms.get_properties(["forces"])["forces"] == forces).all()
    atoms.calc = SinglePointCalculator(atoms, **results)
    assert hartrees(atoms) == pytest.approx(2) and (atoms.get_forces() == forces).all()
    for kept in (results, results.copy(), copy.deepcopy(results)):
        assert kept["energy_error"] == kept.get("energy_error") == units.Hartree
        assert "forces_error" in kept and (kept["forces_error"] == forces / 2).all()
        assert "stress" not in kept and kept.get("stress") is None


def test_set_takes_a_dictionary_that_was_changed_in_place():
    overrides = {"batch_size": 2}
    atoms = oxygen(calc := Calculator("run", overrides=overrides))
    atoms.get_forces()
    assert calc.set(overrides=overrides) == {} and calc.results
    overrides["batch_size"] = 4
    assert calc.set(overrides=overrides) == {"overrides": {"batch_size": 4}}
    atoms.get_forces()
    assert calc.results["energy_error"] == 4 * units.Hartree
    calc.parameters["overrides"]["batch_size"] = 8
    calc.set(overrides=calc.parameters["overrides"])
    atoms.get_forces()
    assert calc.results["energy_error"] == 8 * units.Hartree
