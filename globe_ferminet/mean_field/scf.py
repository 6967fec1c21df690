"""Converges PySCF's solvers, and follows their instabilities downhill."""

from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.scf.stability import uhf_internal
from scipy import linalg

from globe_ferminet.mean_field.activity import report

_MAX_CYCLES = 100
_MAX_DESCENTS = 6
_LEAST_NORM = 1e-5  # squared; below it, huge coefficients cancel, and rounding stalls the SCF
_SPLITTING = 1e-6 * np.diag([0, 1, 2])  # hartree per bohr²
_MOST_EXACT_FUNCTIONS = 120  # their integrals take 200 MB, and grow as the fourth power


def fitted_if_large(solver: Any) -> Any:
    """Adds density fitting for a large molecule. Exact integrals cost butane many minutes."""
    large = solver.mol.nao > _MOST_EXACT_FUNCTIONS
    return solver.density_fit("def2-universal-jkfit") if large else solver


def independent_functions(overlap: np.ndarray) -> np.ndarray:
    """An orthonormal basis, without the combinations of functions that nearly cancel."""
    norms, vectors = linalg.eigh(overlap, subset_by_value=(_LEAST_NORM, np.inf))
    return vectors / np.sqrt(norms)


def _without_dependent_functions(solver: Any) -> Any:
    """Removes the near-linear dependences of the basis, as diffuse functions cause them."""
    basis = independent_functions(solver.get_ovlp())

    def eigenvectors(fock: np.ndarray, *_: Any, **__: Any) -> tuple[np.ndarray, np.ndarray]:
        levels, vectors = linalg.eigh(basis.T @ fock @ basis)
        return levels, basis @ vectors

    if basis.shape[1] < len(basis):
        solver._eigh, solver.check_linear_dependency = eigenvectors, lambda *_: basis
    return solver


def with_faint_field(solver: Any) -> Any:
    """Adds a faint field that fills degenerate orbitals in the order x, y, z, despite rounding."""
    core = solver.get_hcore() + np.tensordot(_SPLITTING.ravel(), solver.mol.intor("int1e_rr"), 1)
    solver.get_hcore = lambda *_: core
    return solver


def converge(solver: Any, guess: np.ndarray | None = None) -> Any:
    """DIIS first; then with a level shift and damping; then the second-order solver."""
    _without_dependent_functions(solver)
    solver.set(max_cycle=_MAX_CYCLES, chkfile=None, callback=_report_cycle).kernel(guess)
    if not solver.converged:
        solver.set(level_shift=0.5, damp=0.5, max_cycle=3 * _MAX_CYCLES).kernel()
    if not solver.converged:
        solver = solver.set(level_shift=0, damp=0).newton().set(max_cycle=_MAX_CYCLES)
        solver.kernel(solver.mo_coeff, solver.mo_occ)
    return solver


def stable_unrestricted(mol: gto.Mole, guess: np.ndarray | None = None) -> Any:
    """A UHF solution that no rotation of its orbitals lowers. It may break the spin symmetry."""
    solver = converge(fitted_if_large(scf.UHF(mol)), guess)
    for _ in range(_MAX_DESCENTS * (mol.nelectron > 1 and mol.nao > max(mol.nelec))):
        report("the stability of Hartree-Fock")
        orbitals, stable = uhf_internal(solver, with_symmetry=False, return_status=True)
        if stable:
            break
        # DIIS would often climb back to the saddle.
        filling, plain = solver.mo_occ, _without_dependent_functions(fitted_if_large(scf.UHF(mol)))
        solver = plain.newton().set(chkfile=None, callback=_report_cycle)
        solver.kernel(orbitals, filling)
    return solver


def _report_cycle(state: dict[str, Any]) -> None:
    report(f"SCF cycle {state.get('cycle', state.get('imacro', 0)) + 1}")
