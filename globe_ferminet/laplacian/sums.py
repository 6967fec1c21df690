"""The sums that pass messages between electrons and nuclei, for arrays and for jets.

These are the only places where a quantity comes to depend on more coordinates, so they decide
what the forward Laplacian costs. The N electron slots are the up ones, then the down ones.
"""

import dataclasses
from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import contract, dot_leading, fold, stored
from globe_ferminet.laplacian.jet import Jet, Value


def by_spin(x: Array, axis: int = 0) -> Array:
    """Splits the electron axis into (2, n)."""
    return x.reshape(*x.shape[:axis], 2, -1, *x.shape[axis + 1 :])


def partners(x: Array) -> Array:
    """(N, ...) to (N, N, ...): for each electron, all of its own spin and then all of the other."""
    own_first = jnp.stack([x, jnp.roll(x, len(x) // 2, axis=0)])
    return jnp.repeat(own_first, len(x) // 2, axis=0)


def sum_over_partners(pairs: Value, same_spin: bool) -> Value:
    """(N, n, F) to (N, F), for a function of r_i - r_j held as a local jet in r_i."""
    if not isinstance(pairs, Jet):
        return fold(pairs, 1)
    count, n, width = pairs.shape
    related = jnp.eye(2, dtype=bool) == same_spin
    by_partner = by_spin(pairs.jacobian, 1).transpose(3, 0, 1, 2, 4)  # (j, x, spin of i, i, F)
    remote = jnp.where(related[:, None, None, :, None, None], -by_partner, 0)
    jacobian = remote.reshape(3 * count, count, width) + jet.spread_own(
        stored(fold(pairs.jacobian, 2))
    )
    return Jet(fold(pairs.value, 1), jacobian, 2 * fold(pairs.laplacian, 1), local=False)


def pool_pairs(
    function: Callable[[Array], Array],
    electrons: Value,
    offsets: Value,
    to_electrons: Value,
    to_nuclei: Value,
) -> tuple[Value, Value]:
    """Filters p = function(electrons[i] + offsets[i, m]) and sums it over m, and over i by spin.

    Returns (N, D) and (2, M, D). The (3N, N, M, D) Jacobian of p is never formed: for another
    electron's coordinates it is the slope of `function` times the Jacobian of `electrons`.
    """
    electrons = jet.keep(electrons)
    if not isinstance(electrons, Jet):
        pairs = stored(function(electrons[:, None] + offsets))
        return contract(pairs, to_electrons, -2), contract(by_spin(pairs), by_spin(to_nuclei), -3)
    value, slope, curvature = jet.derivatives(function, electrons.value[:, None] + offsets.value)
    own = stored(electrons.own_jacobian())[:, :, None]
    offsets = dataclasses.replace(offsets, jacobian=stored(offsets.jacobian))
    squares = stored(dot_leading(electrons.jacobian, electrons.jacobian))[:, None]
    squares += dot_leading(offsets.jacobian, offsets.jacobian + 2 * own)
    laplacian = stored(
        slope * (electrons.laplacian[:, None] + offsets.laplacian) + curvature * squares
    )

    def filtered(weights: Jet) -> tuple[Jet, Array]:
        """The product without its Jacobian through `electrons`, and the factor of that part."""
        cross = slope * dot_leading(own + offsets.jacobian, weights.jacobian)
        factor = stored(slope * weights.value)
        product = Jet(
            value * weights.value,
            factor * offsets.jacobian + value * weights.jacobian,
            laplacian * weights.value + value * weights.laplacian + 2 * cross,
            local=True,
        )
        return product, factor

    product, factor = filtered(to_electrons)
    summed = jet.keep(jet.total(product, 1)).widen()
    jacobian = summed.jacobian + stored(fold(factor, 1)) * electrons.jacobian
    at_electrons = Jet(summed.value, jacobian, summed.laplacian, local=False)

    product, factor = filtered(to_nuclei)
    own_spin = jnp.eye(2, dtype=bool)[:, None, None, :, None, None]
    direct = by_spin(stored(product.jacobian).swapaxes(0, 1))[
        :, :, :, None
    ]  # (spin, i, x, 1, M, D)
    jacobian = jnp.where(own_spin, direct, 0).reshape(-1, 2, *value.shape[1:])
    jacobian += contract(by_spin(electrons.jacobian, 1)[..., None, :], by_spin(factor), axis=-3)
    value, laplacian = (fold(by_spin(x), 1) for x in (product.value, product.laplacian))
    return at_electrons, Jet(value, jacobian, laplacian, local=False)


def diffuse(nuclei: Value, weights: Value) -> Value:
    """Sums nuclei[spin of i, m] * weights[i, m] over m: (2, M, D) and (N, M, D) to (N, D)."""
    count, _, width = weights.shape

    def gather(source: Array, filters: Array) -> Array:
        summed = contract(source[..., None, :, :], by_spin(filters, filters.ndim - 3), axis=-2)
        return summed.reshape(*summed.shape[:-3], count, width)

    if not isinstance(nuclei, Jet):
        return gather(nuclei, weights)
    blocks = nuclei.jacobian.reshape(2, -1, 3, *nuclei.shape)
    own = jnp.concatenate([blocks[0, :, :, 0], blocks[1, :, :, 1]]).swapaxes(0, 1)
    cross = fold(dot_leading(own, weights.jacobian), 1)
    return Jet(
        gather(nuclei.value, weights.value),
        gather(nuclei.jacobian, weights.value)
        + jet.spread_own(stored(gather(nuclei.value, weights.jacobian))),
        gather(nuclei.laplacian, weights.value)
        + gather(nuclei.value, weights.laplacian)
        + 2 * cross,
        local=False,
    )
