"""Sorts orbitals by the irreducible representations of a molecule's largest Abelian point group."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from pyscf import gto, lo
from pyscf.lib.exceptions import PointGroupSymmetryError
from scipy import linalg

_ABELIAN = {"SO3": "D2h", "Dooh": "D2h", "Coov": "C2v"}  # PySCF reduces the others itself


class Symmetric(NamedTuple):
    orbitals: np.ndarray
    representations: np.ndarray  # of each orbital
    change: float  # the largest share of an orbital that lies outside the block it was made from


def symmetrised(mol: gto.Mole, blocks: Sequence[np.ndarray]) -> Symmetric:
    """The pure orbitals nearest to each block of orthonormal ones, then the rest of the basis."""
    overlap = mol.intor("int1e_ovlp")
    pure = [lo.orth.vec_lowdin(functions, overlap) for functions in _adapted_functions(mol)]
    orbitals = np.hstack(pure)
    labels = np.repeat(np.arange(len(pure)), [functions.shape[1] for functions in pure])
    first, change = 0, 0.0
    for block in blocks:
        rest, kinds = orbitals[:, first:], labels[first:]  # views, which are sorted in place
        shares = np.zeros(len(kinds))
        for kind in np.unique(kinds):
            own = kinds == kind
            inside = rest[:, own].T @ overlap @ block
            shares[own], turn = linalg.eigh(inside @ inside.T)
            rest[:, own] = rest[:, own] @ turn
        order = np.argsort(-shares)
        rest[:], kinds[:] = rest[:, order], kinds[order]
        change = max(change, 1 - shares[order[: block.shape[1]]].min(initial=1))
        first += block.shape[1]
    return Symmetric(lo.orth.vec_lowdin(orbitals, overlap), labels, change)


def _adapted_functions(mol: gto.Mole) -> list[np.ndarray]:
    """The basis, split by representation."""
    try:
        symmetric = mol.copy().build(False, False, symmetry=True)
        if subgroup := _ABELIAN.get(symmetric.groupname):
            symmetric.build(False, False, symmetry_subgroup=subgroup)
    except PointGroupSymmetryError:  # PySCF takes a slightly bent molecule for a linear one
        return [np.eye(mol.nao)]
    return symmetric.symm_orb
