"""What each atom holds of a reference wave function, for the double excitations on that atom."""

import functools
from typing import Any

import numpy as np
from jaxtyping import Float
from pyscf import gto

from globe_ferminet.chemistry.elements import NUMBERS
from globe_ferminet.chemistry.pseudopotentials import TYPE

HOLES = 4  # an atom's valence orbitals: s, and then px, py and pz
POPULATIONS = 5
_FULL_SHELLS = 0, 2, 10, 18  # electrons


def valence_overlaps(mol: gto.Mole) -> Float[np.ndarray, "M 4 functions"]:
    """⟨μ|χ⟩, for the free atoms' valence orbitals μ. An element without a p orbital has zeros."""
    basis = {symbol: _valence_shells(symbol, symbol in mol.ecp) for symbol in set(mol.elements)}
    atoms = mol.copy().build(basis=basis)
    overlaps, rows = np.zeros((mol.natm, HOLES, mol.nao)), gto.intor_cross("int1e_ovlp", atoms, mol)
    for own, (start, end) in zip(overlaps, atoms.aoslice_by_atom()[:, 2:], strict=True):
        own[: end - start] = rows[start:end]
    return overlaps


def populations(
    mol: gto.Mole,
    valence: Float[np.ndarray, "M 4 functions"],
    density: Float[np.ndarray, "functions functions"],
) -> Float[np.ndarray, "M populations"]:
    """Five numbers that tell an atom's surroundings, and that no rotation changes.

    They are its s and its p electrons beyond those of the free atom, the squares of its sp
    hybridisation and of its p shell's anisotropy, and its unpaired electrons (Takatsuka, Fueno
    and Yamaguchi 1978), which count a broken bond as they count a radical.
    """
    unpaired = 2 * density - density @ mol.intor("int1e_ovlp") @ density
    own, odd = (valence @ matrix @ valence.swapaxes(1, 2) for matrix in (density, unpaired))
    numbers = np.array([NUMBERS[symbol] for symbol in mol.elements])
    free = numbers - np.take(_FULL_SHELLS, np.searchsorted(_FULL_SHELLS, numbers) - 1)
    free_s, p = np.minimum(free, 2), own[:, 1:, 1:].trace(axis1=1, axis2=2)
    return np.column_stack(
        [
            own[:, 0, 0] - free_s,
            p - (free - free_s),
            np.sum(own[:, 0, 1:] ** 2, axis=1),
            np.sum(own[:, 1:, 1:] ** 2, axis=(1, 2)) - p**2 / 3,
            odd.trace(axis1=1, axis2=2) / 2,
        ]
    )


@functools.cache
def _valence_shells(symbol: str, pseudopotential: bool) -> list[Any]:
    """The outermost s and p orbital, from a basis whose contractions are the atom's orbitals."""
    if pseudopotential:
        shells = gto.basis.load(f"{TYPE}-cc-pVDZ", symbol)
        shells = [next(shell for shell in shells if shell[0] == ell) for ell in (0, 1)]
    else:
        shells = gto.basis.load("minao", symbol)[:2]
    outermost = [[ell, *([row[0], row[-1]] for row in rows)] for ell, *rows in shells]
    has_p = NUMBERS[symbol] not in (1, 2, 3, 4, 11, 12)
    return outermost[: 1 + has_p]
