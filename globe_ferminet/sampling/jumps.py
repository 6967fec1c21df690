"""Metropolis moves that are not local: they free walkers that short steps leave stuck."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.networks.system import System

_JUMP_STD = 1.5  # bohr

Walkers = Float[Array, "B N 3"]


def jump_and_swap(
    log_abs: Callable[[Array], Array],
    system: System,
    walkers: Walkers,
    key: PRNGKeyArray,
    jumps: int,
    swaps: int,
) -> Walkers:
    def step(index: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        x, log_x = state
        move_key, accept_key = jax.random.split(jax.random.fold_in(key, index))
        y, log_odds = jax.lax.cond(index < jumps, _jump, _swap, system, x, move_key)
        # The first round only evaluates ψ, so that the network is compiled once.
        y = jnp.where(index < 0, x, y)
        log_y = log_abs(y)
        draw = jnp.log(jax.random.uniform(accept_key, log_x.shape, x.dtype))
        accept = (index < 0) | (draw < 2 * (log_y - log_x) + log_odds)
        return jnp.where(accept[:, None, None], y, x), jnp.where(accept, log_y, log_x)

    start = walkers, jnp.zeros(len(walkers), walkers.dtype)
    return jax.lax.fori_loop(-1, jumps + swaps, step, start)[0]


def _jump(system: System, x: Walkers, key: PRNGKeyArray) -> tuple[Walkers, Array]:
    """Redraws one electron from q(r) ∝ Σ_A Z_A N(r; R_A, σ²). Also returns ln q(old) / q(new)."""
    electron_key, atom_key, noise_key = jax.random.split(key, 3)
    nuclei, log_charges = jnp.asarray(system.nuclei), jnp.log(system.charges.astype(x.dtype))

    def log_q(r: Float[Array, "B 3"]) -> Array:
        squares = jnp.sum((r[:, None] - nuclei) ** 2, axis=-1)
        return jax.nn.logsumexp(log_charges - squares / (2 * _JUMP_STD**2), axis=1)

    chosen = _one_of(system.occupied.reshape(-1), len(x), electron_key)
    old = jnp.sum(x * chosen, axis=1)
    atoms = jax.random.categorical(atom_key, log_charges, shape=(len(x),))
    new = nuclei[atoms] + _JUMP_STD * jax.random.normal(noise_key, old.shape, x.dtype)
    return jnp.where(chosen, new[:, None], x), log_q(old) - log_q(new)


def _swap(system: System, x: Walkers, key: PRNGKeyArray) -> tuple[Walkers, Array]:
    """Exchanges an up and a down electron, if there are both. The move is its own inverse."""
    spins = jnp.eye(2, dtype=bool)[..., None] & system.occupied
    up, down = (
        _one_of(slots.reshape(-1), len(x), k)
        for slots, k in zip(spins, jax.random.split(key), strict=True)
    )
    first, second = (jnp.sum(x * one, axis=1, keepdims=True) for one in (up, down))
    swapped = jnp.where(up, second, jnp.where(down, first, x))
    return jnp.where(system.occupied.any(axis=1).all(), swapped, x), jnp.zeros(len(x), x.dtype)


def _one_of(slots: Array, count: int, key: PRNGKeyArray) -> Array:
    """(count, N, 1): a mask of one of the marked slots, drawn evenly."""
    drawn = jax.random.categorical(key, jnp.where(slots, 0.0, -jnp.inf), shape=(count,))
    return (drawn[:, None] == jnp.arange(len(slots)))[..., None]
