"""Runs the backend's Metropolis steps on one padded molecule."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.constraints import Count, NonNegative
from globe_ferminet.laplacian.hints import cpu_kernels, stored
from globe_ferminet.networks.system import Shape, System
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.sampling.backend import Backend, Moves
from globe_ferminet.sampling.jumps import jump_and_swap

FEWEST_MOVES = 5
_PARKING = (0.371, 0.613, 0.829)  # for empty slots; anywhere off the nuclei will do
_STANDSTILL = 1e-12
_UNIT_SCATTER = 0.4


@dataclasses.dataclass(frozen=True)
class SamplerSettings:
    """The `mcmc` section of the config."""

    steps: Count = 10  # 0 chooses
    burn_in: Count = 100
    init_width: float = 1.0
    move_width: float = 0.2
    adapt_frequency: int = 10
    scale_by_nuclear_distance: bool = False
    blocks: int = 1
    local_scaling: NonNegative = 0.0
    jumps: Count = 0
    spin_swaps: Count = 0

    @property
    def kinds_of_moves(self) -> "SamplerSettings":
        """These settings without the counts and widths, which a compiled move takes as data."""
        data = dict.fromkeys(("steps", "burn_in", "init_width", "move_width", "adapt_frequency"), 0)
        return dataclasses.replace(self, **data)  # type: ignore[arg-type]

    def moves(self, shape: Shape) -> int:
        """The moves per step. By default more electrons get more, as accepted moves shorten."""
        return self.steps or max(5 * shape.orbitals // 2, FEWEST_MOVES)


def move_walkers(
    backend: Backend,
    settings: SamplerSettings,
    log_abs: Callable[[Array], Array],
    chunk: int,
    system: System,
    walkers: Float[Array, "B 2 n 3"],
    key: PRNGKeyArray,
    width: Array,
    steps: int | Array,
) -> tuple[Float[Array, "B 2 n 3"], Array]:
    count = len(walkers)
    walkers = jnp.where(system.occupied[..., None], walkers, jnp.array(_PARKING, walkers.dtype))
    moves = Moves(steps, width, settings.blocks)
    if settings.scale_by_nuclear_distance:
        # Padded nuclei inflate the harmonic mean. Empty slots must stand still, because their
        # asymmetric proposals would enter the acceptance.
        width = width * jnp.mean(system.real_atoms, dtype=width.dtype)
        width = jnp.where(system.occupied.reshape(-1, 1, 1), width, _STANDSTILL)
        moves = Moves(steps, width, nuclei=system.nuclei)
    # Jitted so that it is traced once, although a sampler calls it in two places.
    batched = jax.jit(lambda x: chunked_map(log_abs, chunk, x.reshape(count, -1)))
    with cpu_kernels():
        # Several determinants spread ψ over ways to share electrons and spins among distant atoms.
        counts = [
            max(n, bool(system.shape.virtuals)) for n in (settings.jumps, settings.spin_swaps)
        ]
        if any(counts):
            key, far_key = jax.random.split(key)
            flat = walkers.reshape(count, -1, 3)
            walkers = jump_and_swap(batched, system, flat, far_key, *counts).reshape(walkers.shape)
        if settings.local_scaling:
            moved, accepted = _move_in_local_units(
                backend, batched, settings.local_scaling, system, walkers, key, moves
            )
        else:
            moved, accepted = backend.move(batched, walkers.reshape(count, -1), key, moves)
    # A block of empty slots is always accepted, and must not count.
    filled = system.occupied.reshape(-1)
    filled = jnp.pad(filled, (0, -len(filled) % settings.blocks)).reshape(settings.blocks, -1)
    rejected = (1 - accepted) / filled.any(axis=1).mean(dtype=walkers.dtype)
    return moved.reshape(walkers.shape), 1 - rejected


def _move_in_local_units(
    backend: Backend,
    log_abs: Callable[[Array], Array],
    power: float,
    system: System,
    walkers: Float[Array, "B 2 n 3"],
    key: PRNGKeyArray,
    moves: Moves,
) -> tuple[Array, Array]:
    """Short moves for core electrons and long ones for the rest, from a symmetric sampler.

    Each electron draws a unit of length, log-normal about a function of its position. Sampling the
    joint density of positions and units at fixed units leaves the positions distributed as ψ².
    """
    core_radii = 1 / jnp.where(system.pseudo, 1, jnp.maximum(system.charges, 1)).astype(
        walkers.dtype
    )

    def typical_log_unit(x: Array) -> Array:
        distances = jnp.linalg.norm(x[..., None, :] - system.nuclei, axis=-1)
        return power * jnp.log((distances + core_radii).min(axis=-1)) * system.occupied

    key, unit_key = jax.random.split(key)
    noise = jax.random.normal(unit_key, walkers.shape[:-1], walkers.dtype)
    centre = typical_log_unit(walkers)
    log_units = centre + _UNIT_SCATTER * noise
    units = stored(jnp.exp(log_units)[..., None])

    def positions(shifts: Array) -> Array:
        return walkers + units * shifts.reshape(walkers.shape)

    def log_amplitude(shifts: Array) -> Array:
        x = stored(positions(shifts))
        misfit = (log_units - typical_log_unit(x)) / _UNIT_SCATTER
        return log_abs(x) - jnp.sum(misfit**2, axis=(1, 2)) / 4

    start = jnp.zeros_like(walkers).reshape(len(walkers), -1)
    shifts, accepted = backend.move(log_amplitude, start, key, moves)
    return positions(shifts), accepted
