"""Maps over walkers in chunks that fit the cache on a CPU, or the memory on an accelerator."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from globe_ferminet.networks.system import Shape

# Numbers in the largest intermediate array of a chunk.
_CPU_FORWARD, _CPU_LAPLACIAN, _ACCELERATOR = 2**19, 5 * 2**18, 2**26


class Chunks(NamedTuple):
    forward: int
    laplacian: int


def largest_arrays(shape: Shape, width: int) -> Chunks:
    """Numbers per walker."""
    electrons = 2 * shape.orbitals
    return Chunks(
        electrons * max(shape.atoms * width, electrons * 32),
        3 * electrons * max(electrons, 2 * shape.atoms) * width,
    )


def choose_chunks(shape: Shape, width: int, override: int = 0) -> Chunks:
    if override:
        return Chunks(override, override)
    on_cpu = jax.default_backend() == "cpu"
    budgets = (_CPU_FORWARD, _CPU_LAPLACIAN) if on_cpu else (_ACCELERATOR, _ACCELERATOR)
    sizes = largest_arrays(shape, width)
    return Chunks(*(max(1, budget // size) for budget, size in zip(budgets, sizes, strict=True)))


def even_size(count: int, limit: int) -> int:
    """A chunk size near `limit` that leaves no remainder, or else a small one."""
    fewest = math.ceil(count / max(limit, 1))
    return math.ceil(count / next((n for n in range(fewest, 2 * fewest) if count % n == 0), fewest))


def chunked_map(function: Callable[..., Any], limit: int, *args: Any) -> Any:
    """vmap over at most `limit` entries at a time.

    The last chunk is filled with repeats. `lax.map` would compile the function twice for it.
    """
    function = jax.jit(function)  # batching a finished trace is faster than tracing under vmap
    count = len(jax.tree.leaves(args)[0])
    size = even_size(count, limit)
    chunks = math.ceil(count / size)
    if size == 1:
        return jax.lax.map(lambda entry: function(*entry), args)
    if chunks == 1:
        return jax.vmap(function)(*args)

    def split(x: jax.Array) -> jax.Array:
        return jnp.concatenate([x, x[: chunks * size - count]]).reshape(chunks, size, *x.shape[1:])

    results = jax.lax.map(lambda chunk: jax.vmap(function)(*chunk), jax.tree.map(split, args))
    return jax.tree.map(lambda x: x.reshape(chunks * size, *x.shape[2:])[:count], results)
