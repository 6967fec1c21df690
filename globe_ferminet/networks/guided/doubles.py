"""Double excitations on each atom, of one up and one down electron.

    χ̃_κ    = χ_κ - Σ_i ⟨χ_κ|φ_i⟩ φ_i
    X_μκ   = Σ_ij ⟨μ|φ_i⟩ C_ij g_j χ̃_κ(x_j)
    T      = Σ_atoms X↑ · G X↓

C is a determinant's matrix of cofactors, so X is that determinant with the atom's valence orbital
μ replaced by χ̃_κ. A product of two determinants has nodes that cross, and T opens the crossings.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from pyscf import gto
from scipy import linalg

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.laplacian.shifted import Shifted
from globe_ferminet.networks.guided.coupling import coupling
from globe_ferminet.networks.guided.orbitals import orbital_values, reference_coefficients
from globe_ferminet.networks.guided.settings import Form
from globe_ferminet.networks.system import System


def amplitude_count(form: Form) -> int:
    return sum(block.amplitudes for block in coupling(form.virtual_shells).blocks)


@jet.kept
def virtual_functions(system: System, basis: Value, form: Form) -> Value:
    """χ̃, (N, M, K), from the `basis_functions` at the electrons' points.

    With an occupied part, T could imitate a change of norm, and its amplitudes would not transfer.
    """
    assert system.gaussians
    duals, n = system.gaussians.duals, system.shape.orbitals
    spherical = linalg.block_diag(
        *(
            np.kron(np.eye(slots, count), gto.cart2sph(ell))
            for ell, (slots, count) in enumerate(zip(form.shells, form.virtual_shells, strict=True))
        )
    )

    def project(functions: Array, values: Array) -> Array:
        halves = values.reshape(2, n, -1)
        occupied = [jnp.inner(halves[spin], duals[spin]) for spin in (0, 1)]
        return functions @ spherical.astype(functions.dtype) - jnp.concatenate(occupied)

    return jet.linear(project, basis, orbital_values(basis, reference_coefficients(system)))


def double_excitations(
    system: System,
    form: Form,
    amplitudes: Float[Array, "M entries"],
    points: Shifted,
    virtuals: Value,
    gates: Value,
    cofactors: Value,
) -> Value:
    """T, from χ̃ at the points, each electron's g, and the cofactors, (2, terms, n + v, n)."""
    assert system.gaussians
    holes, (matrix, blocks) = system.gaussians.holes, coupling(form.virtual_shells)
    gated = jet.keep(cofactors * gates.reshape(2, 1, 1, -1))
    replaced = jet.linear(lambda c: jnp.einsum("sami,srij->sarmj", holes, c), gated)
    singles = jet.keep(points.sum_over_spin(jet.keep(replaced), virtuals))
    coupled = jet.linear(lambda x: x.reshape(*x.shape[:3], -1) @ matrix.astype(x.dtype), singles)
    coupled = jet.keep(coupled)

    def times_amplitudes(tensors: Array) -> Array:
        parts = jax.lax.split(tensors, [block.components * block.tensors for block in blocks], 2)
        entries = jax.lax.split(form.doubles_unit * amplitudes, [b.amplitudes for b in blocks], 1)
        products = []
        for block, part, own in zip(blocks, parts, entries, strict=True):
            symmetric = jnp.tensordot(own, _symmetric_basis(block.tensors).astype(own.dtype), 1)
            rows = part.reshape(len(own), -1, block.tensors)
            products.append((rows @ symmetric).reshape(part.shape))
        return jnp.concatenate(products, axis=2)

    return (coupled[0] * jet.keep(jet.linear(times_amplitudes, coupled[1]))).sum()


def _symmetric_basis(size: int) -> Float[np.ndarray, "entries size size"]:
    rows, columns = np.triu_indices(size)
    basis = np.eye(size)[rows, :, None] * np.eye(size)[columns, None, :]
    return np.maximum(basis, basis.swapaxes(1, 2))
