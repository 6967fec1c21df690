"""Orthonormal sets of orbitals, in a basis whose functions may be nearly linearly dependent."""

from typing import Any

import numpy as np
from jaxtyping import Float
from pyscf import gto, lo, mp, scf
from scipy import linalg

from globe_ferminet.mean_field.activity import report
from globe_ferminet.mean_field.scf import fitted_if_large, independent_functions

_CORRELATED = 12  # MP2 correlates this many of each spin's highest occupied orbitals


def orthonormal(orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    return lo.orth.vec_lowdin(orbitals, overlap) if orbitals.size else orbitals


def completed(mol: gto.Mole, orbitals: np.ndarray) -> Float[np.ndarray, "functions all"]:
    """Orthonormal orbitals, followed by the rest of what the basis spans well."""
    overlap = mol.intor("int1e_ovlp")
    basis = independent_functions(overlap)
    rest = basis @ linalg.svd(basis.T @ overlap @ orbitals)[0][:, orbitals.shape[1] :]
    rest -= orbitals @ (orbitals.T @ overlap @ rest)
    return np.hstack([orbitals, orthonormal(rest, overlap)])


def natural_orbitals(
    mol: gto.Mole, density: np.ndarray, within: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The occupations and orbitals of a density matrix, fullest first, by default in the basis."""
    overlap = mol.intor("int1e_ovlp")
    basis = independent_functions(overlap) if within is None else within
    occupations, rotation = np.linalg.eigh(basis.T @ overlap @ density @ overlap @ basis)
    return occupations[::-1], basis @ rotation[:, ::-1]


def canonical(mol: gto.Mole, occupied: Float[np.ndarray, "2 functions n"]) -> Any:
    """A determinant as PySCF's UHF, with virtual orbitals and orbital energies."""
    solver = fitted_if_large(scf.uhf.UHF(mol))
    orbitals = np.array(
        [completed(mol, c[:, :n]) for c, n in zip(occupied, mol.nelec, strict=True)]
    )
    filling = (np.arange(orbitals.shape[2]) < np.array(mol.nelec)[:, None]).astype(float)
    density = solver.make_rdm1(orbitals, filling)
    core, potential = solver.get_hcore(), solver.get_veff(mol, density)
    levels, orbitals = solver.canonicalize(orbitals, filling, core + potential)
    solver.get_hcore = lambda *_: core  # slow with a pseudopotential
    found = {"mo_energy": levels, "mo_coeff": orbitals, "mo_occ": filling}
    return solver.set(**found, e_tot=solver.energy_tot(density, core, potential), converged=True)


def mp2(solver: Any, frozen: int | None = None) -> Any:
    """PySCF's UMP2 on a `canonical` determinant. By default a large molecule's core is frozen."""
    report("MP2")
    frozen = max(min(solver.mol.nelec) - _CORRELATED, 0) if frozen is None else frozen
    return mp.UMP2(solver, frozen).run()
