"""The mean field's orbitals at any points, in channels that each element learns to reshape."""

from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.guided.settings import Form
from globe_ferminet.networks.system import System


def mixing_spread(shells: Sequence[int], channels: int) -> np.ndarray:
    """The initial standard deviations of an element's mixing matrices: diagonal, 0 in channel 0."""
    later = np.arange(channels) > 0
    return np.concatenate([0.5 * np.outer(np.eye(count), later).ravel() for count in shells])


def channel_coefficients(
    system: System, mixing: Float[Array, "M entries"], channels: int
) -> Float[Array, "2 M slots n+v channels"]:
    """C^c = W^c C, where W^c mixes an atom's radial functions of one l, and W⁰ starts as 1.

    It leaves the angular parts alone, so the result rotates with the molecule.
    """
    assert system.gaussians
    sizes, parts = [table.shape[2] ** 2 * channels for table in system.gaussians.orbitals], []
    for table, flat in zip(system.gaussians.orbitals, jax.lax.split(mixing, sizes, 1), strict=True):
        _, atoms, count, _, n = table.shape
        first = np.eye(count, dtype=flat.dtype)[..., None] * (np.arange(channels) == 0)
        matrices = flat.reshape(atoms, count, count, channels) + first
        mixed = jnp.einsum("aklc,salmi->sakmic", matrices, table)
        parts.append(mixed.reshape(2, atoms, -1, n, channels))
    return jnp.concatenate(parts, axis=2)


def reference_coefficients(system: System) -> Float[Array, "2 M slots n+v"]:
    assert system.gaussians
    tables = system.gaussians.orbitals
    return jnp.concatenate([x.reshape(*x.shape[:2], -1, x.shape[-1]) for x in tables], axis=2)


@jet.kept
def orbital_values(basis: Value, coefficients: Float[Array, "2 M slots ..."]) -> Value:
    """The orbitals of each electron's spin at its point, (N, ...), from `basis_functions`."""
    count, atoms, slots = basis.shape
    matrices = coefficients.reshape(2, atoms * slots, -1)

    def project(functions: Array) -> Array:
        rows = functions.reshape(2, count // 2, -1)
        values = jnp.concatenate([rows[spin] @ matrices[spin] for spin in (0, 1)])
        return values.reshape(count, *coefficients.shape[3:])

    return jet.linear(project, basis)


@jet.kept
def basis_functions(system: System, points: Value, form: Form, corrected: bool) -> Value:
    """χ_μ, (N, M, slots): each radial function times the monomials of its angular momentum."""
    assert system.gaussians
    valid = system.occupied.reshape(-1, 1, 1) & system.real_atoms[:, None]
    mask = valid.astype(system.nuclei.dtype)
    vectors = jet.keep((points[:, None] - system.nuclei) * mask + (1 - mask))
    squares = jet.total(vectors * vectors, 2)[..., None]
    if corrected:
        squares = jet.elementwise(lambda x: _corrected_squares(system, x, form), squares)
    exponents, contractions, *_ = system.gaussians
    primitives = jet.keep(jet.elementwise(jnp.exp, jet.keep(squares) * -exponents))
    radial = jet.linear(lambda x: jnp.einsum("jap,apk->jak", x, contractions), primitives)
    radial, monomials = jet.keep(radial * mask), vectors
    parts, start = [radial[..., : form.shells[0]]], form.shells[0]
    for degree, count in enumerate(form.shells[1:], start=1):
        if degree > 1:
            lower = monomials, monomials[..., -degree:], monomials[..., -1:]
            products = [vectors[..., axis, None] * part for axis, part in enumerate(lower)]
            monomials = jet.keep(jet.concatenate(products))
        parts += [radial[..., k, None] * monomials for k in range(start, start + count)]
        start += count
    return jet.concatenate(parts)


def _corrected_squares(system: System, squares: Array, form: Form) -> Array:
    """What the Gaussians take in place of r².

    Near an all-electron nucleus it is s², for s = r + a exp(-r / a), which undoes their imitated
    cusp: the Jastrow factor has the exact one. Far out it grows as r, so that they decay as ψ does.
    """
    assert system.gaussians
    r, a = jnp.sqrt(squares + 1e-20), form.cores.radii(system)
    s = r + a * ~system.pseudo[:, None] * jnp.exp(-r / a)
    starts = jnp.maximum(system.gaussians.tail_starts, 1)[:, None]  # padding has none
    return s * s * jax.lax.rsqrt(jnp.sqrt(jnp.sqrt(1 + (s / starts) ** 8)))
