"""The sampler and Hamiltonian that a run uses, and the built-in pair."""

import dataclasses
from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.hamiltonian.coulomb import BuiltinCoulomb, Coulomb


@dataclasses.dataclass(frozen=True)
class Moves:
    """Metropolis moves. With `nuclei`, `width` (N, 1, 1) scales the harmonic mean distance."""

    steps: int | Array
    width: Array
    blocks: int = 1
    nuclei: Array | None = None


class Backend(Coulomb, Protocol):
    name: str

    def move(
        self,
        log_abs: Callable[[Float[Array, "B 3N"]], Float[Array, " B"]],
        walkers: Float[Array, "B 3N"],
        key: PRNGKeyArray,
        moves: Moves,
    ) -> tuple[Float[Array, "B 3N"], Array]:
        """Metropolis steps. Returns the walkers and the share of moves accepted."""


class Builtin(BuiltinCoulomb):
    name = "builtin"

    def move(
        self, log_abs: Callable[[Array], Array], walkers: Array, key: PRNGKeyArray, moves: Moves
    ) -> tuple[Array, Array]:
        count = len(walkers)
        electrons = walkers.shape[1] // 3
        block_of = jnp.arange(electrons)[:, None] // -(-electrons // moves.blocks)

        def widths(x: Array) -> Array:
            if moves.nuclei is None:
                return moves.width
            distances = jnp.linalg.norm(x[:, :, None] - moves.nuclei, axis=-1)
            return moves.width[:, 0] / jnp.mean(1 / distances, axis=-1, keepdims=True)

        def step(index: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            x, log_x, accepted = state
            noise_key, accept_key = jax.random.split(jax.random.fold_in(key, index))
            noise = jax.random.normal(noise_key, x.shape, x.dtype) * (
                block_of == index % moves.blocks
            )
            y = x + widths(x) * noise
            log_y = log_abs(y.reshape(count, -1))
            log_ratio = 2 * (log_y - log_x)
            if moves.nuclei is not None:
                shrink = widths(x) / widths(y)
                log_ratio += jnp.sum(jnp.log(shrink) + noise**2 * (1 - shrink**2) / 2, axis=(1, 2))
            accept = jnp.log(jax.random.uniform(accept_key, (count,), x.dtype)) < log_ratio
            x = jnp.where(accept[:, None, None], y, x)
            return x, jnp.where(accept, log_y, log_x), accepted + accept.mean(dtype=x.dtype)

        start = walkers.reshape(count, -1, 3), log_abs(walkers), jnp.zeros((), walkers.dtype)
        walkers, _, accepted = jax.lax.fori_loop(0, moves.steps * moves.blocks, step, start)
        return walkers.reshape(count, -1), accepted / (moves.steps * moves.blocks)
