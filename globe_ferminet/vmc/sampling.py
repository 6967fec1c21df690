"""Runs the backend's Metropolis steps on one padded molecule."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.networks.kernels import cpu_kernels
from globe_ferminet.networks.system import System
from globe_ferminet.vmc.backend import Backend, Moves
from globe_ferminet.vmc.chunking import chunked_map

_PARKING = (0.371, 0.613, 0.829)  # for empty slots; anywhere off the nuclei will do
_STANDSTILL = 1e-12


@dataclasses.dataclass(frozen=True)
class SamplerOptions:
    """The `mcmc` section of the config."""

    steps: int = 10
    burn_in: int = 100
    init_width: float = 1.0
    move_width: float = 0.2
    adapt_frequency: int = 10
    scale_by_nuclear_distance: bool = False
    blocks: int = 1


def move_walkers(
    backend: Backend,
    options: SamplerOptions,
    log_abs: Callable[[Array], Array],
    chunk: int,
    system: System,
    walkers: Float[Array, "B 2 n 3"],
    key: PRNGKeyArray,
    width: Array,
) -> tuple[Float[Array, "B 2 n 3"], Array]:
    count = len(walkers)
    walkers = jnp.where(system.occupied[..., None], walkers, jnp.array(_PARKING, walkers.dtype))
    moves = Moves(options.steps, width, options.blocks)
    if options.scale_by_nuclear_distance:
        # Padded nuclei inflate the harmonic mean. Empty slots must stand still, because their
        # asymmetric proposals would enter the acceptance.
        width = width * jnp.mean(system.charges > 0, dtype=width.dtype)
        width = jnp.where(system.occupied.reshape(-1, 1, 1), width, _STANDSTILL)
        moves = Moves(options.steps, width, nuclei=system.nuclei)
    # Jitted so that it is traced once, although a sampler calls it in two places.
    batched = jax.jit(lambda x: chunked_map(log_abs, chunk, x))
    with cpu_kernels():
        moved, accepted = backend.move(
            lambda x: batched(x.reshape(count, -1)), walkers.reshape(count, -1), key, moves
        )
    # A block of empty slots is always accepted, and must not count.
    filled = system.occupied.reshape(-1)
    filled = jnp.pad(filled, (0, -len(filled) % options.blocks)).reshape(options.blocks, -1)
    rejected = (1 - accepted) / filled.any(axis=1).mean(dtype=walkers.dtype)
    return moved.reshape(walkers.shape), 1 - rejected
