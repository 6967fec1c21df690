"""Carries a user's own PySCF solution over into our basis, frame and Hamiltonian."""

from typing import Any

import numpy as np
from pyscf import dft, gto
from scipy import linalg

from globe_ferminet.mean_field.determinant import Determinant, occupied_orbitals
from globe_ferminet.mean_field.orbital_spaces import completed, orthonormal
from globe_ferminet.mean_field.states.ci import Space
from globe_ferminet.mean_field.states.ranking import Ranking
from globe_ferminet.structures.frame import Frame


def has_active_space(given: Any) -> bool:
    return hasattr(given, "ncas")


def space_of(given: Any) -> Space:
    return Space(int(sum(given.nelecas)), int(given.ncas))


def signature(given: Any) -> np.ndarray:
    """Numbers that tell one solution from another, whatever its orbitals' signs and mixing.

    They are the size, kinetic energy and nuclear attraction of each spin's orbitals, or of the core
    and the active ones. Without a solution there are none.
    """
    if given is None:
        return np.zeros(0)
    if active := has_active_space(given):
        blocks = np.split(given.mo_coeff, [given.ncore, given.ncore + given.ncas], axis=1)[:2]
    else:
        blocks = occupied_orbitals(given)
    operators = np.array([given.mol.intor(f"int1e_{name}") for name in ("ovlp", "kin", "nuc")])
    return np.append([np.tensordot(operators, block @ block.T, 2) for block in blocks], active)


def given_determinant(mol: gto.Mole, frame: Frame, given: Any) -> Determinant:
    """A start for our SCF, without the cores that only our pseudopotentials replace."""
    cores = (given.mol.nelectron - mol.nelectron) // 2
    orbitals = np.zeros((2, mol.nao, max(mol.nelec)))
    for own, theirs, count in zip(orbitals, occupied_orbitals(given), mol.nelec, strict=True):
        own[:, :count] = _projected(mol, frame, given.mol, theirs[:, cores : cores + count])
    return Determinant(orbitals, 0.0)


def given_ranking(mol: gto.Mole, frame: Frame, given: Any, solution: Determinant) -> Ranking:
    """A start for our CASSCF: the user's active orbitals, and a core from our determinant."""
    space, overlap = space_of(given), mol.intor("int1e_ovlp")
    theirs = given.mo_coeff[:, given.ncore : given.ncore + given.ncas]
    active = _projected(mol, frame, given.mol, theirs)
    rest = completed(mol, active)[:, space.orbitals :]
    density = rest.T @ overlap @ solution.densities.sum(axis=0) @ overlap @ rest
    rest, cores = rest @ linalg.eigh(-density)[1], (mol.nelectron - space.electrons) // 2
    return Ranking(np.hstack([rest[:, :cores], active, rest[:, cores:]]), space)


def _projected(mol: gto.Mole, frame: Frame, source: gto.Mole, orbitals: np.ndarray) -> np.ndarray:
    """Projects orbitals onto our basis by quadrature, since the two molecules' axes differ."""
    if not orbitals.size:
        return np.zeros((mol.nao, 0))
    grid, overlap = dft.Grids(mol).set(level=1).build(), mol.intor("int1e_ovlp")
    theirs = source.eval_gto("GTOval", frame.undo(grid.coords)) @ orbitals
    products = mol.eval_gto("GTOval", grid.coords).T @ (grid.weights[:, None] * theirs)
    basis = completed(mol, np.zeros((mol.nao, 0)))
    return orthonormal(basis @ basis.T @ products, overlap)
