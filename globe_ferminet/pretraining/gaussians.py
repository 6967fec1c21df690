"""Hartree-Fock orbitals as padded arrays, evaluated and sampled on the devices."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray
from pyscf import gto

from globe_ferminet.laplacian.hints import stored
from globe_ferminet.mean_field.localised.hartree_fock import HartreeFock
from globe_ferminet.networks.ansatz import Electrons
from globe_ferminet.networks.system import Shape, System, pad_to

_SHORTEST_MOVE = 0.1  # bohr, times the width


class Primitives(NamedTuple):
    """The terms x^a y^b z^c exp(-α r²) of one angular momentum a + b + c, about each nucleus."""

    exponents: Float[Array, "M P"]
    weights: Float[Array, "M monomials P n"]  # in each orbital


Orbitals = list[Primitives]  # by angular momentum


def tabulate(targets: Sequence[HartreeFock], shape: Shape, dtype: Any) -> Orbitals:
    """The targets' orbitals as padded tables, stacked over the molecules."""
    momenta = 1 + max(t.basis.bas_angular(i) for t in targets for i in range(t.basis.nbas))
    tables = []
    for ell in range(momenta):
        atoms = [
            [_primitives(target, atom, ell) for atom in range(target.basis.natm)]
            for target in targets
        ]
        count = max(1, *(len(exponents) for row in atoms for exponents, _ in row))
        shapes = (count,), (len(_monomials(ell)), count, shape.orbitals)
        arrays: list[Any] = [
            [
                pad_to(np.array([pad_to(a[k], own) for a in row]), (shape.atoms, *own))
                for row in atoms
            ]
            for k, own in enumerate(shapes)
        ]
        arrays = [np.array(array, dtype) for array in arrays]
        tables.append(Primitives(*arrays))
    return tables


def _monomials(ell: int) -> list[tuple[int, ...]]:
    """Each monomial of this angular momentum as the axes of its factors, in PySCF's order."""
    return [*itertools.combinations_with_replacement(range(3), ell)]


def _primitives(target: HartreeFock, atom: int, ell: int) -> tuple[np.ndarray, np.ndarray]:
    mol, count = target.basis, target.coefficients.shape[1]
    exponents, weights = [np.zeros(0)], [np.zeros((len(_monomials(ell)), 0, count))]
    for shell in mol.atom_shell_ids(atom):
        if mol.bas_angular(shell) == ell:
            exponents.append(alpha := mol.bas_exp(shell))
            radial = mol.bas_ctr_coeff(shell) * gto.gto_norm(ell, alpha)[:, None]
            rows = target.coefficients[slice(*mol.ao_loc[shell : shell + 2])]
            rows = rows.reshape(radial.shape[1], -1, count)
            weights.append(np.einsum("pc,am,cmo->apo", radial, gto.cart2sph(ell), rows))
    return np.concatenate(exponents), np.concatenate(weights, axis=1)


def orbital_values(
    orbitals: Orbitals, system: System, electrons: Electrons
) -> Float[Array, "2 n n"]:
    """A matrix for each spin, which is zero for empty slots."""
    vectors = (electrons.reshape(-1, 1, 3) - system.nuclei) * system.real_atoms[:, None]
    squares = stored(jnp.sum(vectors**2, axis=-1, keepdims=True))
    values = jnp.zeros((), electrons.dtype)
    for ell, (exponents, weights) in enumerate(orbitals):
        angular = vectors[..., np.array(_monomials(ell), int)].prod(axis=-1)
        terms = stored(angular)[..., None] * stored(jnp.exp(-exponents * squares))[:, :, None]
        values += terms.reshape(len(terms), -1) @ weights.reshape(-1, weights.shape[-1])
    occupied = system.occupied
    return values.reshape(2, -1, occupied.shape[1]) * (occupied[..., None] & occupied[:, None])


def log_determinant(
    orbitals: Orbitals, system: System, electrons: Electrons
) -> tuple[Array, Array]:
    """The sign and log-modulus of the Hartree-Fock determinant."""
    empty = jnp.eye(system.shape.orbitals, dtype=bool) & ~system.occupied[:, None]
    signs, logs = jnp.linalg.slogdet(orbital_values(orbitals, system, electrons) + empty)
    return signs.prod(), logs.sum()


def move_on_hartree_fock(
    orbitals: Orbitals, system: System, width: Array, walker: Electrons, key: PRNGKeyArray
) -> tuple[Electrons, Array]:
    """A Metropolis step whose moves shrink near a nucleus, and whether it was accepted."""

    def widths(x: Array) -> Array:
        nearest = jnp.linalg.norm(x[..., None, :] - system.nuclei, axis=-1).min(axis=-1)
        return width * (nearest[..., None] + _SHORTEST_MOVE)

    noise_key, accept_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, walker.shape, walker.dtype) * system.occupied[..., None]
    proposal = stored(walker + widths(walker) * noise)
    shrink = widths(walker) / widths(proposal)
    old, new = jax.vmap(lambda x: log_determinant(orbitals, system, x)[1])(
        jnp.stack([walker, proposal])
    )
    log_ratio = 2 * (new - old) + jnp.sum(jnp.log(shrink) + noise**2 * (1 - shrink**2) / 2)
    # A start with an electron far out can underflow, and must still get away.
    accept = (jnp.log(jax.random.uniform(accept_key, (), walker.dtype)) < log_ratio) | jnp.isinf(
        old
    )
    return jnp.where(accept, proposal, walker), accept
