"""The Hartree-Fock nuclear Hessian, which scales a relaxation's steps and gives anharmonicity."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float
from pyscf import lib

from globe_ferminet.mean_field.localised.hartree_fock import check_basis, run_scf
from globe_ferminet.structures.structure import Structure

_STEP = 0.01  # bohr


def hartree_fock_hessian(
    structure: Structure,
    modes: Float[np.ndarray, "3M d"],
    spans: Float[np.ndarray, " d"] | float = _STEP,
    basis: str = "cc-pVDZ",
) -> Float[np.ndarray, "d d"]:
    """Central differences of the gradient over ± `spans`, with all electrons.

    PySCF has no analytic Hessian for restricted open shells.
    """
    mol, name = check_basis(structure, basis), structure.molecule.name

    def gradient(shift: np.ndarray) -> np.ndarray:
        displaced = mol.set_geom_(structure.coords + shift.reshape(-1, 3), inplace=False)
        return run_scf(displaced, name, density).nuc_grad_method().kernel().ravel() @ modes

    with lib.with_omp_threads(1):
        density = run_scf(mol, name).make_rdm1()
        rows = np.array([gradient(step) - gradient(-step) for step in (modes * spans).T])
    columns = rows.T / (2 * spans)
    return (columns + columns.T) / 2


def anharmonicity(
    centre: Structure, modes: Float[np.ndarray, "3M d"], spans: Float[np.ndarray, " d"]
) -> Callable[[np.ndarray], np.ndarray]:
    """A function of coordinates: the Hessian there, less the long differences about `centre`.

    Third and fourth derivatives hardly depend on correlation, so Hartree-Fock's serve.
    """
    differences = hartree_fock_hessian(centre, modes, spans)
    return lambda coords: hartree_fock_hessian(centre.moved_to(coords), modes) - differences
