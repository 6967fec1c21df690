"""The shipped model's training set, and what is set aside from it."""

import numpy as np

from globe_ferminet.chemistry import first_row
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.settings.config_files import load_config
from globe_ferminet.settings.molecules import config_molecules

TRAINING = config_molecules(load_config("first_row.py"))


def test_nothing_that_judges_the_model_is_trained_on():
    formulas = {*first_row.TEST_FORMULAS, *first_row.VALIDATION_FORMULAS}
    assert not formulas & {molecule.formula for molecule in TRAINING}
    barriers_and_dimer = {("H3O", 0, 1), ("CH5", 0, 1), ("H4O2", 0, 0)}
    assert not barriers_and_dimer & {molecule.species for molecule in TRAINING}


def test_it_is_varied_and_small():
    assert {symbol for molecule in TRAINING for symbol in molecule.symbols} == set("HBCNOF")
    assert {(molecule.numbers > 1).sum() for molecule in TRAINING} == {0, 1, 2, 3}
    assert {molecule.charge for molecule in TRAINING} == {-1, 0, 1}
    assert {molecule.spin for molecule in TRAINING} == {0, 1, 2, 3}
    assert len({molecule.species for molecule in TRAINING}) > len(TRAINING) / 3


def test_no_atoms_collide():
    for molecule in TRAINING:
        apart = distance_matrix(np.array(molecule.coords))
        assert apart[np.triu_indices_from(apart, 1)].min(initial=2) > 1.2, molecule.name
