"""The shipped model's training set, and what is set aside from it."""

import numpy as np
import pytest

from globe_ferminet.chemistry import first_row
from globe_ferminet.chemistry.neighbours import deformation, same_species
from globe_ferminet.chemistry.structure import make_structure
from globe_ferminet.settings.config_files import load_config
from globe_ferminet.settings.molecules import config_molecules

TRAINING = config_molecules(load_config("first_row.py"))


def test_no_test_molecule_or_geometry_is_trained_on():
    for molecule in first_row.unseen_molecules():
        assert molecule.formula not in {one.formula for one in TRAINING}
    for name in first_row.TESTED:
        for molecule in first_row.unseen_geometries(name):
            assert 1e-4 < min(deformation(molecule, one) for one in TRAINING) < 0.1


@pytest.mark.parametrize("name", first_row.SPECIES)
def test_distortions_keep_the_bonds_and_some_stretch_one(name):
    def bonds(molecule):
        s = make_structure(molecule, anchored_frame=True)
        return sorted((*s.numbers[list(o.atoms)], o.core, o.rank, o.down) for o in s.orbitals)

    start = first_row.equilibrium(name)
    own = [one for one in TRAINING if same_species(one, start)]
    assert len(own) == first_row.SPECIES[name].geometries
    assert all(bonds(one) == bonds(start) for one in own)
    if len(own) >= 12:
        assert np.max([deformation(start, one) for one in own]) > 0.2
