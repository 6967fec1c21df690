"""The samples-by-samples matrix O Oᵀ, from the factors of each layer."""

import math
from collections import defaultdict
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import contract, cpu_kernels, fold, stored, unrolls
from globe_ferminet.optimisers.scores import Scores
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import even_size

_TILE_ROWS = 640  # walkers times rows in one tile: large enough for fast products, yet cached

Factors = list[tuple[Array, Array]]


def gram_matrix(scores: Scores) -> Float[Array, "G B G B"]:
    """Not yet centred. Each device computes a share."""
    layers = scores.layers()
    explicit, own = devices.gather(
        (scores.explicit, [(x, dy) for s, x, dy in layers if not s.shared])
    )
    with cpu_kernels():
        gram = _own_input_part(explicit, own).reshape(2 * explicit.shape[:2])
        if shared := [(x, dy) for stack, x, dy in layers if stack.shared]:
            gram += devices.gather(_shared_input_part(shared))
    return gram


def _overlap(a: Array, b: Array) -> Array:
    """Inner products of rows. As plain matrices they need no transposed copies."""
    return jnp.inner(a.reshape(-1, a.shape[-1]), b.reshape(-1, b.shape[-1]))


def _shared_input_part(layers: Factors) -> Array:
    """Globe's inputs depend only on the molecule, so their Gram matrix serves all its walkers."""
    molecules, walkers = layers[0][1].shape[:2]

    def against_molecule(others: Factors) -> Array:
        total = jnp.zeros((), layers[0][1].dtype)
        for (x, dy), (other_x, other_dy) in zip(layers, others, strict=True):
            overlap = stored(jnp.einsum("gsri,sqi->gsqr", x, other_x))
            if unrolls(x.shape[2]):
                mixed = contract(overlap[:, None, ..., None], dy[:, :, :, None], axis=-2)
            else:
                mixed = jnp.einsum("gsqr,gbsro->gbsqo", overlap, dy)
            total += _overlap(
                stored(mixed).reshape(molecules, walkers, -1), other_dy.reshape(len(other_dy), -1)
            )
        return jnp.reshape(total, (molecules, walkers, -1))

    everyone = [(x, devices.gather(dy)) for x, dy in layers]
    return jnp.moveaxis(jax.lax.map(against_molecule, everyone), 0, 2)


def _own_input_part(explicit: Array, layers: Factors) -> Array:
    """Works in tiles of the upper triangle.

    A factored layer gives Σ (input · input)(gradient · gradient) over pairs of rows.
    """
    explicit, layers = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]), (explicit, layers))
    count = len(explicit)
    most_rows = max([5, *(x.shape[2] for x, _ in layers)])
    size = even_size(count, min(_TILE_ROWS // most_rows, count // 2))
    starts = [min(start, count - size) for start in range(0, count, size)]
    corners = np.array([(i, j) for i in starts for j in starts if i <= j], np.int32)
    shares = math.ceil(len(corners) / devices.device_count())
    corners = np.resize(corners, (shares * devices.device_count(), 2))

    def tile(corner: Array) -> Array:
        def overlap(a: Array) -> Array:
            return _overlap(*(jax.lax.dynamic_slice_in_dim(a, corner[k], size) for k in (0, 1)))

        by_rows: defaultdict[int, Array] = defaultdict(lambda: jnp.zeros((), explicit.dtype))
        for x, dy in layers:
            for copy in range(x.shape[1]):
                by_rows[x.shape[2]] += overlap(x[:, copy]) * overlap(dy[:, copy])
        total = overlap(explicit)
        for rows, products in by_rows.items():
            total += (
                stored(fold(stored(products).reshape(size, rows, -1), 1))
                .reshape(size, size, rows)
                .sum(axis=2)
            )
        return stored(total)

    def place(gram: Array, entry: Any) -> tuple[Array, None]:
        (i, j), block = entry
        gram = jax.lax.dynamic_update_slice(gram, block, (i, j))
        return jax.lax.dynamic_update_slice(gram, block.T, (j, i)), None

    tiles = devices.gather(jax.lax.map(tile, devices.own_share(jnp.asarray(corners), 0)), 0)
    return jax.lax.scan(place, jnp.zeros((count, count), tiles.dtype), (corners, tiles))[0]
