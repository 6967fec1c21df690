"""The inverse of A = [E | core], where E has a 1 for each electron that the core's pivots leave."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import contract, stored, unrolls
from globe_ferminet.laplacian.jet import Jet, Value


class Bordered(NamedTuple):
    """Of each spin's A."""

    signs: Float[Array, " 2"]
    logs: Value  # ln|det A|
    inverse: Value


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
