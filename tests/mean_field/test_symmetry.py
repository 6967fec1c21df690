"""Orbitals are sorted by symmetry in any orientation, and however nearly a molecule has it."""

import ase.build
import numpy as np
import pytest
from pyscf import gto, lo
from scipy import linalg
from scipy.spatial.transform import Rotation

from globe_ferminet.mean_field.symmetry import symmetrised


def turned(name, noise=0.0):
    atoms, rng = ase.build.molecule(name), np.random.default_rng(0)
    positions = Rotation.from_rotvec(rng.normal(size=3)).apply(atoms.positions) + 1
    positions += noise * rng.normal(size=positions.shape)
    return gto.M(atom=list(zip(atoms.symbols, positions, strict=True)), verbose=0)


@pytest.mark.parametrize("noise", [0, 1e-6, 1e-5, 1e-3])
@pytest.mark.parametrize("name", ["NH3", "HCN", "CO2", "C2H4"])
def test_a_hamiltonians_lowest_orbitals_keep_their_span(name, noise):
    mol = turned(name, noise)
    overlap = mol.intor("int1e_ovlp")
    lowest = linalg.eigh(mol.intor("int1e_kin") + mol.intor("int1e_nuc"), overlap)[1][:, :3]
    found = symmetrised(mol, [lowest[:, :0], lowest])
    np.testing.assert_allclose(
        found.orbitals.T @ overlap @ found.orbitals, np.eye(mol.nao), atol=1e-9
    )
    np.testing.assert_allclose(linalg.svdvals(lowest.T @ overlap @ found.orbitals[:, :3]), 1, 1e-4)
    assert found.change < 1e-4


def test_an_orbital_on_one_of_two_equal_atoms_is_half_even_and_half_odd():
    mol = turned("H2")
    on_one = lo.orth.lowdin(mol.intor("int1e_ovlp"))[:, :1]
    found = symmetrised(mol, [on_one])
    assert found.change == pytest.approx(0.5) and len(set(found.representations)) == 2
