import numpy as np
import pytest

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.geometries import atom, benzene
from globe_ferminet.chemistry.molecule import charge_and_spin, molecule_from_json, molecule_set
from globe_ferminet.storage.migration import migrate

PAIR = [[0, 0, 0], [2.3, 0, 0]]


@pytest.mark.parametrize(
    ("symbol", "charge", "electrons"),
    [
        ("H", 0, (1, 0)),
        ("C", 0, (4, 2)),
        ("N", 0, (5, 2)),
        ("O", 1, (5, 2)),
        ("F", -1, (5, 5)),
        ("Li", 1, (1, 1)),
    ],
)
def test_an_atom_takes_its_ground_state(symbol, charge, electrons):
    assert atom(symbol, charge).electrons == electrons
    assert atom(symbol, charge).spin_source == "atomic ground state"


def test_a_molecule_takes_the_lowest_spin():
    assert Molecule(["O", "O"], PAIR).electrons == (8, 8)
    assert Molecule(["O", "H"], PAIR).electrons == (5, 4)
    assert Molecule(["O", "O"], PAIR, spin=-2).electrons == (7, 9)


def test_formulas_are_in_hill_order():
    assert Molecule(["Li", "H"], PAIR).formula == "HLi"
    assert Molecule(["Cl", "B", "H", "C"], np.eye(4, 3) * 3).formula == "CHBCl"
    assert benzene().formula == "C6H6"


def test_angstrom_is_converted_once():
    assert Molecule(["H", "H"], [[0, 0, 0], [1, 0, 0]], units="angstrom").coords[1][
        0
    ] == pytest.approx(1.8897261246)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((["K"], [[0, 0, 0]]), "H to Ar"),
        (([], []), "at least one atom"),
        ((["H", "H"], [[0, 0, 0]] * 2), "coincide"),
        ((["H"], [[0, np.nan, 0]]), "non-finite"),
        ((["H", "H"], [[0, 0, 0], [1e200, 0, 0]]), "apart"),
        ((["H", "H"], [[0, 0, 0]]), "three numbers"),
        ((["H", "H"], PAIR, 2), "no electrons"),
        ((["H", "H"], PAIR, -9), "impossible"),
        ((["H", "H"], PAIR, 0.5), "whole number"),
        ((["H", "H"], PAIR, 0, 1), "must be even"),
        ((["H", "H"], PAIR, 0, 4), "at most 2"),
        ((["Ar"] * 30, np.outer(range(30), [7, 0, 0])), "limit is 500"),
    ],
)
def test_impossible_molecules_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Molecule(*arguments)


def test_units_in_any_case_and_atomic_numbers_as_floats():
    assert Molecule(np.array([1.0, 3.0]), PAIR, units="Bohr") == Molecule(["H", "Li"], PAIR)
    with pytest.raises(InputError, match="'1.5' is not an element"):
        Molecule([1.5, 3], PAIR)


def test_a_record_keeps_the_sources_and_an_old_one_opens():
    ion = Molecule(["O", "H"], PAIR, -1)
    record = ion.to_json()
    assert charge_and_spin(molecule_from_json(record)) == "charge -1 (given), spin 0 (lowest spin)"
    released = ("name", "charge", "spin", "spin_source", "symbols", "coords_bohr")
    old = {"format": 1, "molecules": [{key: record[key] for key in released} | {"warnings": []}]}
    assert molecule_from_json(migrate(old)["molecules"][0]) == ion


def test_a_set_has_distinct_names_and_a_size_limit():
    names = ["a", "a", "a-1", "b"]
    members = molecule_set(Molecule(["H"], [[0, 0, 0]], name=name) for name in names)
    assert [m.name for m in members] == ["a-2", "a-3", "a-1", "b"]
    with pytest.raises(InputError, match="no molecules"):
        molecule_set([])
    with pytest.raises(InputError, match="limit"):
        molecule_set([atom("H")] * 20_001)
