from pathlib import Path

import ase.io
import pytest
from ase import Atoms
from pyscf import gto

from globe_ferminet import InputError, Molecule
from globe_ferminet.configs import joint_config
from globe_ferminet.formats.objects import as_molecules

POSITIONS = [[0, 0, 0], [1.2, 0, 0]]


@pytest.mark.parametrize(
    ("options", "charge", "spin"),
    [
        ({}, 0, 0),
        ({"magmoms": [1, 1]}, 0, 2),
        ({"magmoms": [[0, 0, 1], [0, 0, 1]]}, 0, 2),
        ({"charges": [-0.5, -0.5]}, -1, 1),
        ({"info": {"charge": 1, "multiplicity": 4}, "magmoms": [1, 1]}, 1, 3),
    ],
)
def test_ase_atoms_and_the_files_that_ase_writes(options, charge, spin, tmp_path):
    atoms, path = Atoms("O2", POSITIONS, **options), tmp_path / "O2.xyz"
    ase.io.write(path, atoms)
    expected = Molecule(["O", "O"], POSITIONS, charge, spin, units="angstrom")
    for found in as_molecules([atoms, path, ase.io.read(path)]):
        assert (found.coords, found.electrons) == (expected.coords, expected.electrons)


def test_moments_that_ase_read_from_a_file(tmp_path):
    path = tmp_path / "o.xyz"
    path.write_text("2\nProperties=species:S:1:pos:R:3:magmoms:R:1\nO 0 0 0 1\nO 1.2 0 0 1\n")
    assert as_molecules(ase.io.read(path))[0].spin == 2


def test_the_electrons_of_a_mole_count():
    mol = gto.M(atom="Li 0 0 0; H 0 0 1.6")
    mol.nelectron = 2
    assert as_molecules(mol)[0].charge == 2
    mol.nelec = (2, 1)
    assert as_molecules(mol)[0].electrons == (2, 1)


def with_nuclear_charge(charge):
    mol = gto.M(atom="He 0 0 0")
    mol._atm[0, gto.CHARGE_OF] = charge
    return mol


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        (Atoms("O2", POSITIONS, cell=[9, 9, 9], pbc=True), "periodic"),
        (Atoms("OX", POSITIONS), "ghost"),
        (Atoms("O2", POSITIONS, info={"spin": 3}), r'rename it to info\["multiplicity"\]'),
        (with_nuclear_charge(4), "nuclear charges"),
        (gto.M(atom="He 0 0 0; ghost-He 0 0 3"), "ghost"),
        (gto.Mole(atom="H 0 0 0; H 0 0 1", spin=1), "PySCF cannot build.*spin"),
        (gto.Mole(atom="He 0 0 0", basis="nonsense"), "PySCF cannot build.*basis"),
        (gto.Mole(), "at least one atom"),
        (3, "not a molecule"),
    ],
)
@pytest.mark.filterwarnings("ignore:Basis may be available")
def test_impossible_objects_are_refused(entry, message):
    with pytest.raises(InputError, match=message):
        as_molecules(entry)


@pytest.mark.parametrize(
    "lone",
    ["a.xyz", Path("a.xyz"), Molecule(["H"], [[0, 0, 0]]), Atoms("O2", POSITIONS), gto.Mole()],
)
def test_joint_config_takes_a_lone_path_or_molecule(lone):
    assert joint_config(lone).system.molecules == [lone]
    assert joint_config(entry for entry in [lone, lone]).system.molecules == [lone, lone]
