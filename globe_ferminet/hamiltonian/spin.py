"""The total spin: S² = S_z² + N / 2 - Σ_ij ⟨ψ(r_i ↔ r_j) / ψ⟩, over up i and down j."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.networks.system import System
from globe_ferminet.parallel.chunking import chunked_map


def exchange_sums(
    log_psi: Callable[[Array], tuple[Array, Array]],
    system: System,
    positions: Float[Array, "B N 3"],
    chunk: int,
) -> Float[Array, " B"]:
    """Σ_ij ψ(r_i ↔ r_j) / ψ at each walker."""
    n = system.shape.orbitals
    orders = np.tile(np.arange(2 * n), (1 + n * n, 1))
    for order, (up, down) in zip(orders[1:], np.ndindex(n, n), strict=True):
        order[[up, n + down]] = n + down, up
    with cpu_kernels():
        sign, log = jax.lax.map(lambda x: chunked_map(log_psi, chunk, positions[:, x]), orders)
    ratios = sign[1:] * sign[0] * jnp.exp(log[1:] - log[0])
    return jnp.sum(ratios, axis=0, where=jnp.outer(*system.occupied).reshape(-1, 1))
