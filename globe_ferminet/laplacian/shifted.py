"""Functions of each electron's own shifted position, whose shift depends on all electrons.

Such a function needs only three derivatives. They are taken along the three directions, among the
3N, in which that position changes, and are widened to 3N once, at the end.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import contract, dot_leading, stored
from globe_ferminet.laplacian.jet import Jet, Value
from globe_ferminet.laplacian.sums import by_spin


class Shifted(NamedTuple):
    positions: Value  # (N, 3): a local jet along `directions`, or a plain array
    directions: Float[Array, "3N N 3"] | None  # orthonormal, for each electron

    def combine(self, weights: Value, values: Value) -> Value:
        """Σ_c weights[j, c] values[j, i, c], (N, I). `values` are functions of `positions`."""
        if self.directions is None:
            return contract(weights[:, None], values, -1)

        def summed(w: Array, v: Array) -> Array:
            return contract(w[..., None, :], v, -1)

        own = stored(jnp.moveaxis(summed(weights.value, values.jacobian), 0, -1))
        along = [dot_leading(self.directions[..., d, None], weights.jacobian) for d in range(3)]
        cross = sum(summed(stored(w), v) for w, v in zip(along, values.jacobian, strict=True))
        laplacian = summed(weights.laplacian, values.value) + summed(
            weights.value, values.laplacian
        )
        jacobian = summed(self.directions, own) + summed(weights.jacobian, values.value)
        return Jet(summed(weights.value, values.value), jacobian, laplacian + 2 * cross, False)

    def sum_over_spin(self, weights: Value, values: Value) -> Value:
        """Σ_j weights[s, a, r, m, j] values[j, a, k] over the j of each spin s, (2, A, R, M, K)."""

        def summed(w: Array, v: Array) -> Array:
            return jnp.einsum("...sarmj,sjak->...sarmk", w, by_spin(v))

        if self.directions is None:
            return summed(weights, values)
        directions, slopes = by_spin(self.directions, 1), by_spin(values.jacobian, 1)
        own = jnp.einsum("sarmj,dsjak->sjdarmk", weights.value, slopes)
        jacobian = jnp.einsum("xsjd,sjdarmk->xsarmk", directions, own)
        jacobian += summed(weights.jacobian, values.value)
        along = jnp.einsum("xsjd,xsarmj->dsarmj", directions, weights.jacobian)
        laplacian = summed(weights.laplacian, values.value) + summed(
            weights.value, values.laplacian
        )
        laplacian += 2 * jnp.einsum("dsarmj,dsjak->sarmk", along, slopes)
        return Jet(summed(weights.value, values.value), jacobian, laplacian, False)


def shifted(positions: Value) -> Shifted:
    """Gram and Schmidt's factors of each electron's (3N, 3) Jacobian."""
    if not isinstance(positions, Jet):
        return Shifted(positions, None)
    jacobian, directions, rows = stored(positions.widen().jacobian), [], []
    rest = jacobian
    for axis in range(3):
        products = stored(dot_leading(rest[..., axis, None], rest))
        scale = (products[:, axis, None] + 1e-20) ** -0.5
        rows.append(products * scale)
        directions.append(stored(rest[..., axis, None] * scale))
        rest = stored(rest - directions[-1] * rows[-1])
    local = Jet(positions.value, jnp.stack(rows), positions.laplacian, local=True)
    return Shifted(local, stored(jnp.concatenate(directions, axis=-1)))
