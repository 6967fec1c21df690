"""The positions at which the walkers of a reference wave function start."""

import numpy as np
from jaxtyping import Float
from pyscf import gto

from globe_ferminet.mean_field.casscf import Casscf
from globe_ferminet.mean_field.solution import Solution


def draw_electrons(
    mol: gto.Mole,
    reference: Solution | Casscf,
    state: int,
    rng: np.random.Generator,
    count: int,
    width: float,
) -> Float[np.ndarray, "count 2 n 3"]:
    """Each spin's electrons are dealt out to the atoms by Mulliken's populations."""
    if isinstance(reference, Casscf):  # which has its unpaired electrons up
        densities = reference.densities(mol.copy().set(spin=abs(mol.spin)), state)
        densities = densities[::-1] if mol.spin < 0 else densities
    else:
        densities = reference.densities
    by_function = np.einsum("sij,ji->si", densities, mol.intor("int1e_ovlp"))
    wanting = np.add.reduceat(by_function, mol.aoslice_by_atom()[:, 2], axis=1)
    homes = np.zeros((2, max(mol.nelec)), int)
    for spin, electrons in enumerate(mol.nelec):
        for slot in range(electrons):
            homes[spin, slot] = atom = (wanting[spin] + 0.1 * wanting[1 - spin]).round(6).argmax()
            wanting[spin, atom] -= 1
    return mol.atom_coords()[homes] + width * rng.standard_normal((count, *homes.shape, 3))
