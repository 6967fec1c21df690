"""The point group is found in any orientation, and for a geometry that was rounded."""

import ase.build
import numpy as np
import pytest
from pyscf import gto
from scipy import linalg
from scipy.spatial.transform import Rotation

from globe_ferminet.mean_field.states.symmetry import point_group, subgroup_keeping, symmetrised


def turned(name, noise=0.0, basis="cc-pVDZ"):
    atoms, rng = ase.build.molecule(name), np.random.default_rng(0)
    positions = Rotation.from_rotvec(rng.normal(size=3)).apply(atoms.positions) + 1
    positions += noise * rng.uniform(-1, 1, size=positions.shape)
    atoms = list(zip(atoms.symbols, positions, strict=True))
    return gto.M(atom=atoms, basis=basis, spin=None, verbose=0)


@pytest.mark.parametrize("noise", [0, 2e-4])
@pytest.mark.parametrize(
    ("name", "order"),
    [("HOCl", 2), ("H2O2", 2), ("NH3", 6), ("C2H4", 8), ("CH4", 24), ("C6H6", 24), ("HCN", 12)],
)
def test_every_operation_is_found_and_keeps_the_hamiltonian(name, order, noise):
    mol = turned(name, noise)
    group = point_group(mol)
    assert len(group) == order
    for matrix in (mol.intor("int1e_ovlp"), mol.intor("int1e_kin")):
        assert np.abs(group.swapaxes(1, 2) @ matrix @ group - matrix).max() < 1e-5 + 20 * noise


def test_a_distorted_molecule_has_no_symmetry():
    assert len(point_group(turned("CH4", 0.02))) == 1


@pytest.mark.parametrize(("name", "levels"), [("O", {1, 3, 5}), ("CO2", {1, 2})])
def test_a_symmetrised_density_has_only_the_degeneracies_of_all_rotations(name, levels):
    mol = turned(name)
    overlap, random = mol.intor("int1e_ovlp"), np.random.default_rng(0).normal(size=(mol.nao,) * 2)
    density = symmetrised(point_group(mol), random @ random.T)
    occupations = linalg.eigvalsh(overlap @ density @ overlap, overlap)
    sizes = np.isclose(occupations[:, None], occupations, rtol=1e-7, atol=0).sum(axis=1)
    assert set(sizes) == levels


def test_an_electron_on_one_of_two_equal_atoms_keeps_half_of_the_operations():
    mol = turned("H2")
    on_one = np.diag(np.arange(mol.nao) == 0).astype(float)
    assert len(subgroup_keeping(point_group(mol), mol.intor("int1e_ovlp"), [on_one])) == 12
