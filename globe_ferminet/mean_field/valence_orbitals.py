"""The free atoms' valence orbitals, out of which the double excitations take their electrons."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float
from pyscf import gto

from globe_ferminet.chemistry.pseudopotentials import TYPE

HOLES = 4  # an atom's valence orbitals: s, and then px, py and pz
_S_BLOCK = "H", "He", "Li", "Be", "Na", "Mg"


def valence_overlaps(mol: gto.Mole) -> Float[np.ndarray, "M 4 functions"]:
    """⟨μ|χ⟩, for the free atoms' valence orbitals μ. An element without a p orbital has zeros."""
    basis = {symbol: _valence_shells(symbol, symbol in mol.ecp) for symbol in set(mol.elements)}
    atoms = mol.copy().build(basis=basis)
    overlaps, rows = np.zeros((mol.natm, HOLES, mol.nao)), gto.intor_cross("int1e_ovlp", atoms, mol)
    for own, (start, end) in zip(overlaps, atoms.aoslice_by_atom()[:, 2:], strict=True):
        own[: end - start] = rows[start:end]
    return overlaps


@functools.cache
def _valence_shells(symbol: str, pseudopotential: bool) -> list[Any]:
    """The outermost s and p orbital, from a basis whose contractions are the atom's orbitals."""
    if pseudopotential:
        shells = gto.basis.load(f"{TYPE}-cc-pVDZ", symbol)
        shells = [next(shell for shell in shells if shell[0] == ell) for ell in (0, 1)]
    else:
        shells = gto.basis.load("minao", symbol)[:2]
    outermost = [[ell, *([row[0], row[-1]] for row in rows)] for ell, *rows in shells]
    return outermost[:1] if symbol in _S_BLOCK else outermost
