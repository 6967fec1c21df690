"""The inverse of A = [E | core], where E has a 1 for each electron that the core's pivots leave."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import contract, stored, unrolls
from globe_ferminet.laplacian.jet import Jet, Value

_GOLDEN = 0.618034  # its multiples have fractional parts that no symmetry relates
_JITTER = 1e-5  # it keeps a matrix invertible that is singular to the last digit


class Bordered(NamedTuple):
    """Of each spin's A."""

    signs: Float[Array, " 2"]
    logs: Value  # ln|det A|
    inverse: Value


def column_mixing(matrices: Value) -> Float[Array, "*spins n n"]:
    """A map of determinant 1, after which all columns but the first are independent on a node."""
    n, value = matrices.shape[-1], jax.lax.stop_gradient(jet.value_of(matrices))
    unit = np.eye(n, dtype=value.dtype)
    if not isinstance(matrices, Jet):
        # Each takes a share of the first. That fails only along a line within the node.
        shares = (0.5 + np.arange(n) * _GOLDEN % 1) * (1 - unit[0])
        return jnp.asarray(unit + np.outer(unit[0], shares), value.dtype)
    # A Laplacian would cube the rounding errors near that line, so the most dependent goes first.
    inverse = jnp.linalg.inv(value / jnp.abs(value).max(axis=2, keepdims=True) + _JITTER * unit)
    chosen = jax.nn.one_hot(jnp.abs(inverse).max(axis=2).argmax(axis=1), n, dtype=value.dtype)
    change = chosen - unit[0]
    swap = unit - change[:, :, None] * change[:, None]
    return swap * (1 - 2 * (1 - chosen[:, None, :1]) * unit[0])


def bordered(matrices: Value, k: int) -> Bordered:
    """For (2, n, n) matrices, whose first k columns give way to E."""
    n, core = matrices.shape[-1], jet.value_of(matrices)[..., k:]
    if unrolls(n) and not isinstance(matrices, Jet):
        return _by_elimination(core)
    left = jnp.broadcast_to(jnp.arange(n), (2, n))
    if k < n:
        left = jax.lax.linalg.lu(jax.lax.stop_gradient(core))[2][:, n - k :]
    units = jnp.pad(jnp.arange(n)[:, None] == left[:, None], [(0, 0), (0, 0), (0, n - k)])
    whole = jet.keep(matrices * (np.arange(n) >= k) + units.astype(core.dtype))
    return Bordered(*jet.slogdet(whole), jet.keep(jet.inverse(whole)))


def _by_elimination(core: Float[Array, "2 n n-k"]) -> Bordered:
    """Gauss-Jordan elimination, written out. Small calls to LAPACK slow down other threads'."""
    (_, n, columns), dtype = core.shape, core.dtype
    rows = jnp.concatenate([core, jnp.broadcast_to(jnp.eye(n, dtype=dtype), (2, n, n))], axis=2)
    free, places = jnp.ones((2, n), dtype), jnp.zeros((2, n), dtype)
    signs, logs = jnp.ones(2, dtype), jnp.zeros(2, dtype)
    for place in range(n - columns, n):
        column, rows = rows[..., :1], rows[..., 1:]
        largest = jnp.argmax(jnp.abs(column[..., 0]) * free, axis=1)
        chosen = stored(jax.nn.one_hot(largest, n, dtype=dtype))[..., None]
        pivot = contract(chosen, column, -2)
        scaled = stored(contract(chosen, rows, -2) / pivot)[:, None]
        rows = stored(jnp.where(chosen, scaled, rows - column * scaled))
        free, places = free - chosen[..., 0], places + place * chosen[..., 0]
        signs, logs = signs * jnp.sign(pivot[:, 0]), logs + jnp.log(jnp.abs(pivot[:, 0]))
    # Each row now belongs to one column of A. Those that were never a pivot belong to E.
    places = stored(places + free * (free @ np.triu(np.ones((n, n), dtype), 1)))
    swaps = jnp.sum(jnp.triu(places[..., None] > places[:, None]), axis=(1, 2))
    order = (places[:, None] == np.arange(n)[:, None]).astype(dtype)
    inverse = stored(contract(order[..., None], rows[:, None], -2))
    return Bordered(jnp.where(swaps % 2, -signs, signs), logs, inverse)
