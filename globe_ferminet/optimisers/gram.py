"""The samples-by-samples matrix O Oᵀ, from the factors of each layer."""

import functools
import itertools
import operator
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import (
    contract,
    cpu_kernels,
    fold,
    stored,
    tuned_for_cpu,
    unrolls,
)
from globe_ferminet.optimisers.scores import Scores
from globe_ferminet.parallel.chunking import even_size

# Walkers times rows in one tile. A CPU's tiles fit its cache. An accelerator's follow each other
# too, so they are few, and a product of two takes 270 MB.
_CPU_TILE_ROWS, _ACCELERATOR_TILE_ROWS = 640, 8192
_ELEMENTWISE_COST = 64  # of multiplying and summing two overlaps, in multiply-adds of a product
_PIECES, _SMALLEST_PIECE = 4, 128  # samples

Factors = list[tuple[Array, Array]]


def gram_matrix(rows: Scores, columns: Scores) -> Float[Array, "G b G B"]:
    """The uncentred O Oᵀ. If `rows` is `columns`, only one triangle is computed."""
    stacks = rows.packing.stacks
    shared = [i for i, stack in enumerate(stacks) if stack.shared]
    own = [i for i, stack in enumerate(stacks) if not stack.shared]
    factored = [i for i in own if _cheaper_factored(rows, i)]
    expanded = [i for i in own if i not in factored]

    def part(parts: Callable[[Scores], Any], product: Callable[[Any, Any], Array]) -> Array:
        left = parts(rows)
        return _by_blocks(product, left, left if rows is columns else parts(columns))

    with cpu_kernels():
        gram = part(functools.partial(_expanded_pieces, expanded), _explicit_product)
        for chosen, product in [(factored, _own_input_product), (shared, _shared_input_product)]:
            if chosen:
                gram += part(functools.partial(_layers, chosen), product)
    molecules = sum(len(block.explicit) for block in rows.blocks)
    return gram.reshape(molecules, len(gram) // molecules, molecules, -1)


def _cheaper_factored(scores: Scores, index: int) -> bool:
    stack = scores.packing.stacks[index]
    inputs = [block.inputs[index] for block in scores.blocks]
    rows = np.average([x.shape[3] for x in inputs], weights=[*map(len, inputs)])
    cost = rows**2 * (stack.fan_in + stack.width + _ELEMENTWISE_COST)
    return bool(cost < stack.fan_in * stack.width)


def _by_blocks(
    product: Callable[[Any, Any], Array], left: Sequence[Any], right: Sequence[Any]
) -> Array:
    """Joins the products of all pairs of blocks. If symmetric, it computes the lower triangle."""
    blocks: dict[tuple[int, int], Array] = {}
    for (j, b), (i, a) in itertools.product(enumerate(right), enumerate(left)):
        blocks[i, j] = blocks[j, i].T if left is right and i < j else stored(product(a, b))
    return jnp.block([[blocks[i, j] for j in range(len(right))] for i in range(len(left))])


def _add(terms: Iterable[Array]) -> Array:
    return functools.reduce(operator.add, terms)


def _overlap(a: Array, b: Array) -> Array:
    """Inner products of rows. As plain matrices they need no transposed copies."""
    return jnp.inner(a.reshape(-1, a.shape[-1]), b.reshape(-1, b.shape[-1]))


def _samples(x: Array) -> Array:
    return x.reshape(-1, *x.shape[2:])


def _layers(chosen: list[int], scores: Scores) -> list[Factors]:
    return [[(block.inputs[i], block.gradients[i]) for i in chosen] for block in scores.blocks]


def _expanded_pieces(chosen: list[int], scores: Scores) -> list[list[Array]]:
    """Whole gradients, in a few groups of samples, so that only a triangle need be multiplied."""
    total = sum(len(_samples(block.explicit)) for block in scores.blocks)
    size, pieces = max(total // _PIECES, _SMALLEST_PIECE), []
    for block, layers in zip(scores.blocks, _layers(chosen, scores), strict=True):
        # Slices of a finished reshape are plain copies.
        explicit, layers = jax.tree.map(lambda x: stored(_samples(x)), (block.explicit, layers))
        count = len(explicit)
        edges = np.linspace(0, count, max(round(count / size), 1) + 1).astype(int)
        for own in itertools.starmap(slice, itertools.pairwise(edges)):
            products = [_outer_products(x[own], dy[own]) for x, dy in layers]
            pieces.append([stored(x).reshape(len(x), -1) for x in [explicit[own], *products]])
    return pieces


def _outer_products(x: Array, dy: Array) -> Array:
    """x ⊗ dy, summed over the rows. XLA's batches of tiny matrix products are ten times slower."""
    if unrolls(1):
        return _add(x[:, :, r, :, None] * dy[:, :, r, None] for r in range(x.shape[2]))
    return jnp.einsum("bsri,bsro->bsio", x, dy)


def _explicit_product(left: list[Array], right: list[Array]) -> Array:
    return _add(map(_overlap, left, right))


def _shared_input_product(left: Factors, right: Factors) -> Array:
    """Globe's inputs depend only on the molecule, so their Gram matrix serves all its walkers."""
    samples = len(_samples(left[0][1]))

    def against_molecule(others: Factors) -> Array:
        terms = []
        for (x, dy), (other_x, other_dy) in zip(left, others, strict=True):
            overlap = stored(jnp.einsum("gsri,sqi->gsqr", x, other_x))
            if unrolls(x.shape[2]):
                mixed = contract(overlap[:, None, ..., None], dy[:, :, :, None], axis=-2)
            else:  # a copy of the overlap for each walker spares transposing the gradients
                shape = *dy.shape[:2], *overlap.shape[1:]
                mixed = stored(jnp.broadcast_to(overlap[:, None], shape)) @ dy
            flat = stored(mixed).reshape(samples, -1)
            terms.append(_overlap(flat, other_dy.reshape(len(other_dy), -1)))
        return _add(terms)

    if len(right[0][0]) == 1:  # a loop would copy the gradients
        return against_molecule(jax.tree.map(lambda x: x[0], right))
    return jnp.moveaxis(jax.lax.map(against_molecule, right), 0, 1).reshape(samples, -1)


def _own_input_product(left: Factors, right: Factors) -> Array:
    """Σ (input · input)(gradient · gradient) over pairs of rows, in tiles."""
    same = left is right
    sides = [jax.tree.map(_samples, side) for side in (left, right)]
    counts = [len(side[0][0]) for side in sides]
    tile_rows = _CPU_TILE_ROWS if tuned_for_cpu() else _ACCELERATOR_TILE_ROWS
    sizes = [
        even_size(count, min(tile_rows // max(5, *(x.shape[2] for x, _ in side)), count // 2))
        for count, side in zip(counts, sides, strict=True)
    ]
    starts = [
        [min(start, count - size) for start in range(0, count, size)]
        for count, size in zip(counts, sizes, strict=True)
    ]
    corners = np.array([(i, j) for i, j in itertools.product(*starts) if i <= j or not same])

    def tile(corner: Array) -> Array:
        def overlap(*arrays: Array) -> Array:
            return _overlap(*map(jax.lax.dynamic_slice_in_dim, arrays, corner, sizes))

        by_rows: dict[tuple[int, int], list[Array]] = defaultdict(list)
        for (x, dy), (other_x, other_dy) in zip(*sides, strict=True):
            by_rows[x.shape[2], other_x.shape[2]] += [
                stored(overlap(x[:, copy], other_x[:, copy]))
                * stored(overlap(dy[:, copy], other_dy[:, copy]))
                for copy in range(x.shape[1])
            ]
        sums = (
            stored(fold(stored(_add(products)).reshape(sizes[0], rows, -1), 1))
            for (rows, _), products in by_rows.items()
        )
        return stored(_add(x.reshape(*sizes, -1).sum(axis=2) for x in sums))

    def place(gram: Array, entry: Any) -> tuple[Array, None]:
        (i, j), block = entry
        gram = jax.lax.dynamic_update_slice(gram, block, (i, j))
        return jax.lax.dynamic_update_slice(gram, block.T, (j, i)) if same else gram, None

    tiles = jax.lax.map(tile, corners)
    return jax.lax.scan(place, jnp.zeros(counts, tiles.dtype), (corners, tiles))[0]
