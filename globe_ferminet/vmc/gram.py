"""The samples-by-samples matrix O Oᵀ, from the factors of each layer."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.vmc import devices
from globe_ferminet.vmc.scores import Scores

_TILE_ROWS = 640  # walkers times rows in one tile: large enough for fast products, yet cached


def gram_matrix(scores: Scores) -> Float[Array, "G B G B"]:
    """Not yet centred. Each device computes a share."""
    layers = list(zip(scores.packing.stacks, scores.inputs, scores.gradients, strict=True))
    rows = jnp.einsum("gbp,hcp->gbhc", scores.explicit, devices.gather(scores.explicit))
    if shared := [(x, dy) for stack, x, dy in layers if stack.shared]:
        rows += _shared_input_part(shared)
    gram = devices.gather(rows)
    if own := [(x, dy) for stack, x, dy in layers if not stack.shared]:
        gram += _own_input_part(devices.gather(own)).reshape(gram.shape)
    return gram


def _shared_input_part(layers: list[tuple[Array, Array]]) -> Array:
    """Globe's inputs depend only on the molecule, so their Gram matrix serves all its walkers."""

    def against_molecule(others: list[tuple[Array, Array]]) -> Array:
        parts = []
        for (x, dy), (other_x, other_dy) in zip(layers, others, strict=True):
            overlap = jnp.einsum("gsri,sqi->gsqr", x, other_x)
            mixed = jnp.einsum("gsqr,gbsro->gbsqo", overlap, dy)
            parts.append(jnp.einsum("gbsqo,csqo->gbc", mixed, other_dy))
        return sum(parts[1:], parts[0])

    everyone = [(x, devices.gather(dy)) for x, dy in layers]
    return jnp.moveaxis(jax.lax.map(against_molecule, everyone), 0, 2)


def _own_input_part(layers: list[tuple[Array, Array]]) -> Array:
    """Σ over pairs of rows of (input · input)(gradient · gradient), in tiles of the upper triangle."""
    # (copies, samples, rows, features), so that a tile of each copy is one contiguous matrix
    layers = jax.tree.map(lambda a: a.reshape(-1, *a.shape[2:]).swapaxes(0, 1), layers)
    count = layers[0][0].shape[1]
    most_rows = max(x.shape[2] for x, _ in layers)
    size = math.ceil(count / min(count, math.ceil(count * most_rows / _TILE_ROWS)))
    starts = [min(start, count - size) for start in range(0, count, size)]
    corners = np.array([(i, j) for i in starts for j in starts if i <= j], np.int32)
    shares = math.ceil(len(corners) / devices.device_count())
    corners = np.resize(corners, (shares * devices.device_count(), 2))

    def tile(corner: Array) -> Array:
        def overlap(a: Array) -> Array:
            left, right = (jax.lax.dynamic_slice_in_dim(a, corner[k], size, 1) for k in (0, 1))
            return jnp.einsum("sbri,scqi->sbrcq", left, right)

        parts = [(overlap(x) * overlap(dy)).sum(axis=(0, 2)).sum(axis=-1) for x, dy in layers]
        return sum(parts[1:], parts[0])

    def place(gram: Array, entry: tuple[Array, Array]) -> tuple[Array, None]:
        (i, j), block = entry
        gram = jax.lax.dynamic_update_slice(gram, block, (i, j))
        return jax.lax.dynamic_update_slice(gram, block.T, (j, i)), None

    tiles = devices.gather(jax.lax.map(tile, devices.own_share(jnp.asarray(corners), 0)), 0)
    return jax.lax.scan(place, jnp.zeros((count, count), tiles.dtype), (corners, tiles))[0]
