"""Maps over walkers in chunks that fit the cache on a CPU, or the memory on an accelerator."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from globe_ferminet.laplacian.hints import tuned_for_cpu
from globe_ferminet.networks.system import Shape

# Numbers in the largest intermediate array of a chunk.
_CPU, _ACCELERATOR = (2**19, 5 * 2**18, 2**18), 2**26


class Chunks(NamedTuple):
    forward: int
    laplacian: int
    backward: int


def largest_arrays(shape: Shape, width: int) -> Chunks:
    """The size of the largest intermediate array of each pass, in numbers per walker."""
    electrons = 2 * shape.orbitals
    forward = electrons * max(shape.atoms * width, electrons * 32)
    return Chunks(forward, 3 * electrons * max(electrons, 2 * shape.atoms) * width, forward)


def choose_chunks(shape: Shape, width: int, override: int = 0) -> Chunks:
    if override:
        return Chunks(override, override, override)
    budgets = _CPU if tuned_for_cpu() else (_ACCELERATOR,) * 3
    sizes = largest_arrays(shape, width)
    return Chunks(*(max(1, budget // size) for budget, size in zip(budgets, sizes, strict=True)))


def molecules_at_once(chunk: int, walkers: int) -> int:
    """Molecules per chunk. On a CPU it is 1: differing tensors slow kernels and compilation."""
    return 1 if tuned_for_cpu() else chunk // walkers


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
