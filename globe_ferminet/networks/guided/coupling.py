"""Clebsch-Gordan coefficients that couple an atom's holes and virtual functions.

A hole μ and a virtual function κ couple to tensors of angular momentum L and a parity. Only the
product of two such tensors of one kind, summed over m, is invariant under rotations and mirrors.
"""

import functools
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf.symm.Dmatrix import Dmatrix
from scipy import linalg

from globe_ferminet.mean_field.valence_orbitals import HOLES

_TURNS = (0.3, 0.7, 1.1), (1.3, 1.9, 0.5)  # Euler angles of two rotations that generate all


class Block(NamedTuple):
    """The tensors of one L and one parity."""

    components: int  # 2 L + 1
    tensors: int

    @property
    def amplitudes(self) -> int:
        """The entries of a symmetric matrix, which treats both spins alike."""
        return self.tensors * (self.tensors + 1) // 2


class Coupling(NamedTuple):
    matrix: Float[np.ndarray, "4*K 4*K"]  # orthogonal, from (μ, κ) to (block, m, tensor)
    blocks: list[Block]


@functools.cache
def coupling(shells: tuple[int, ...]) -> Coupling:
    """For `shells[l]` virtual radial functions of each angular momentum l."""
    momenta = np.repeat(np.arange(len(shells)), shells)
    ends = np.cumsum(2 * momenta + 1)
    kinds: dict[tuple[int, int], list[np.ndarray]] = {}
    for hole, rows in enumerate([slice(1), slice(1, HOLES)]):
        for ell, end in zip(momenta.tolist(), ends, strict=True):
            for total in range(abs(ell - hole), ell + hole + 1):
                tensor = np.zeros((HOLES, ends[-1], 2 * total + 1))
                tensor[rows, end - 2 * ell - 1 : end] = _clebsch_gordan(hole, ell, total)
                kinds.setdefault((total, (hole + ell) % 2), []).append(tensor)
    stacks = [np.stack(kinds[kind], axis=-1) for kind in sorted(kinds)]
    matrix = np.hstack([stack.reshape(HOLES * ends[-1], -1) for stack in stacks])
    return Coupling(matrix, [Block(*stack.shape[2:]) for stack in stacks])


def _clebsch_gordan(*momenta: int) -> np.ndarray:
    """For PySCF's real harmonics: the one tensor of three momenta that no rotation changes."""
    turns = [
        functools.reduce(np.kron, [Dmatrix(ell, *angles, reorder_p=True) for ell in momenta])
        for angles in _TURNS
    ]
    [tensor] = linalg.null_space(np.vstack(turns - np.eye(len(turns[0]))), rcond=1e-8).T
    tensor = tensor.round(13)
    tensor *= np.sign(tensor[np.abs(tensor) > 1e-6][0])  # stored amplitudes rely on this sign
    return tensor.reshape([2 * ell + 1 for ell in momenta]) * np.sqrt(2 * momenta[-1] + 1)
