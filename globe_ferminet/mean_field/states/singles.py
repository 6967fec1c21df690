"""The lowest single excitations (CIS), which name the orbitals that excited states need.

The matrix is diagonalised whole. An iterative search finds only the symmetries of its start.
"""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import ao2mo
from scipy import linalg

_HOLES, _PARTICLES = 12, 120  # of each spin, nearest to the gap
_SAME_ORBITALS = 1e-3  # of the two spins' density matrices


class Excitation(NamedTuple):
    energy: float
    holes: Float[np.ndarray, "functions functions"]  # density matrices of one electron each
    particles: Float[np.ndarray, "functions functions"]


def lowest_excitations(solver: Any, count: int) -> list[Excitation]:
    """The lowest CIS states of a `canonical` determinant. A closed shell gives only singlets."""
    up, down = solver.make_rdm1()
    closed = np.abs(up - down).max() < _SAME_ORBITALS
    spins, gaps = [], []
    for electrons, orbitals, levels in zip(
        solver.mol.nelec[: 1 if closed else 2], solver.mo_coeff, solver.mo_energy, strict=False
    ):
        holes = slice(max(electrons - _HOLES, 0), electrons)
        particles = slice(electrons, electrons + _PARTICLES)
        if (own := (levels[particles] - levels[holes, None]).ravel()).size:
            spins.append((orbitals[:, holes], orbitals[:, particles]))
            gaps.append(own)
    if not gaps:
        return []
    blocks = [[(1 + closed) * _integrals(solver, *a, *b) for b in spins] for a in spins]
    for k, (holes, particles) in enumerate(spins):
        attraction = _integrals(solver, holes, holes, particles, particles)
        attraction = attraction.reshape(2 * holes.shape[1:] + 2 * particles.shape[1:])
        blocks[k][k] += np.diag(gaps[k]) - attraction.swapaxes(1, 2).reshape(2 * gaps[k].shape)
    matrix = np.block(blocks)
    energies, vectors = linalg.eigh(matrix, subset_by_index=(0, min(count, len(matrix)) - 1))
    found = []
    for energy, vector in zip(energies, vectors.T, strict=True):
        removed = added = np.zeros_like(up)
        for (holes, particles), x in zip(spins, np.split(vector, [len(gaps[0])]), strict=False):
            x = x.reshape(holes.shape[1], -1)
            removed = removed + holes @ x @ x.T @ holes.T
            added = added + particles @ x.T @ x @ particles.T
        found.append(Excitation(float(energy), removed, added))
    return found


def _integrals(solver: Any, *orbitals: np.ndarray) -> Float[np.ndarray, "pq rs"]:
    if hasattr(solver, "with_df"):
        return solver.with_df.ao2mo(orbitals, compact=False)
    return ao2mo.general(
        solver.mol if solver._eri is None else solver._eri, orbitals, compact=False
    )
