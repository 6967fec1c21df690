"""The sums that pass messages between electrons and nuclei, for arrays and for jets.

These are the only places where a quantity comes to depend on more coordinates, so they decide
what the forward Laplacian costs. The N electron slots are the up ones, then the down ones.
"""

from collections.abc import Callable
from typing import NamedTuple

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


def sum_over_partners(pairs: Value, same_spin: bool, senders: Value = None) -> Value:
    """(N, n, F) to (N, F), for a function of r_i - r_j held as a local jet in r_i.

    Each term is multiplied by row j of `senders`, (N, F), which depends on r_j alone.
    """

    def of_partners(x: Array) -> Array:
        """(..., N, F) to (..., N, n, F)."""
        halves = by_spin(x, x.ndim - 2)
        halves = halves if same_spin else halves[..., ::-1, :, :]
        return stored(jnp.repeat(halves, halves.shape[-2], axis=-3))

    if not isinstance(pairs, Jet):
        return fold(pairs if senders is None else pairs * of_partners(senders), 1)
    value, own, laplacian = pairs.value, pairs.jacobian, 2 * pairs.laplacian
    by_sender = -own
    if senders is not None:
        weight, slope = of_partners(senders.value), of_partners(senders.jacobian)
        laplacian = laplacian * weight + value * of_partners(senders.laplacian)
        laplacian -= 2 * dot_leading(own, slope)
        value, own, by_sender = value * weight, own * weight, value * slope - own * weight
    count, n, width = pairs.shape
    related = jnp.eye(2, dtype=bool) == same_spin
    by_partner = by_spin(by_sender, 1).transpose(3, 0, 1, 2, 4)  # (j, x, spin of i, i, F)
    remote = jnp.where(related[:, None, None, :, None, None], by_partner, 0)
    jacobian = remote.reshape(3 * count, count, width) + jet.spread_own(stored(fold(own, 2)))
    return Jet(fold(value, 1), jacobian, fold(laplacian, 1), local=False)


def sum_by_relation(same: Value, other: Value, senders: Value = None) -> Value:
    """Both sums over partners side by side, (N, 2 F). `senders` is (N, 2, F), likewise."""
    weights = [None if senders is None else senders[:, relation] for relation in (0, 1)]
    return jet.concatenate(
        [sum_over_partners(same, True, weights[0]), sum_over_partners(other, False, weights[1])]
    )


class Pairs(NamedTuple):
    """p[i, m] = function(electrons[i] + offsets[i, m]), as (N, M, D), ready to be summed.

    Its (3N, N, M, D) Jacobian is never formed: for another electron's coordinates it is `slope`
    times the Jacobian of `electrons`. Plain arrays need only `value`.
    """

    value: Array
    electrons: Value = None
    own: Value = None  # (3, N, 1, D): each electron's Jacobian by its own coordinates
    offset_jacobian: Value = None
    slope: Value = None
    laplacian: Value = None

    def filtered(self, weights: Jet) -> tuple[Jet, Array]:
        """p * weights without its Jacobian through `electrons`, and the factor of that part."""
        cross = self.slope * dot_leading(self.own + self.offset_jacobian, weights.jacobian)
        factor = stored(self.slope * weights.value)
        product = Jet(
            self.value * weights.value,
            factor * self.offset_jacobian + self.value * weights.jacobian,
            self.laplacian * weights.value + self.value * weights.laplacian + 2 * cross,
            local=True,
        )
        return product, factor


def make_pairs(function: Callable[[Array], Array], electrons: Value, offsets: Value) -> Pairs:
    """From (N, D) values that depend on all electrons, and (N, M, D) ones that depend on one."""
    electrons = jet.keep(electrons)
    if not isinstance(electrons, Jet):
        return Pairs(stored(function(electrons[:, None] + offsets)))
    value, slope, curvature = jet.derivatives(function, electrons.value[:, None] + offsets.value)
    own, offset_jacobian = stored(electrons.own_jacobian())[:, :, None], stored(offsets.jacobian)
    squares = stored(dot_leading(electrons.jacobian, electrons.jacobian))[:, None]
    squares += dot_leading(offset_jacobian, offset_jacobian + 2 * own)
    laplacian = slope * (electrons.laplacian[:, None] + offsets.laplacian) + curvature * squares
    return Pairs(value, electrons, own, offset_jacobian, slope, stored(laplacian))


def sum_over_nuclei(pairs: Pairs, weights: Value) -> Value:
    """Sums pairs[i, m] * weights[i, m] over m, to (N, D)."""
    if not isinstance(weights, Jet):
        return contract(pairs.value, weights, -2)
    product, factor = pairs.filtered(weights)
    summed = jet.keep(jet.total(product, 1)).widen()
    jacobian = summed.jacobian + stored(fold(factor, 1)) * pairs.electrons.jacobian
    return Jet(summed.value, jacobian, summed.laplacian, local=False)


def sum_over_electrons(pairs: Pairs, weights: Value) -> Value:
    """Sums pairs[i, m] * weights[i, m] over the i of each spin, to (2, M, D)."""
    if not isinstance(weights, Jet):
        return contract(by_spin(pairs.value), by_spin(weights), -3)
    product, factor = pairs.filtered(weights)
    own_spin = jnp.eye(2, dtype=bool)[:, None, None, :, None, None]
    direct = by_spin(stored(product.jacobian).swapaxes(0, 1))  # (spin, i, x, M, D)
    jacobian = jnp.where(own_spin, direct[:, :, :, None], 0).reshape(-1, 2, *weights.shape[1:])
    remote = by_spin(pairs.electrons.jacobian, 1)[..., None, :]
    jacobian += contract(remote, by_spin(factor), axis=-3)
    value, laplacian = (fold(by_spin(x), 1) for x in (product.value, product.laplacian))
    return Jet(value, jacobian, laplacian, local=False)


@jet.kept
def sum_to_own_spin(nuclei: Value, weights: Value) -> Value:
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
