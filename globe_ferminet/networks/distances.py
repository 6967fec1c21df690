"""Electron-nucleus and electron-electron geometry of one walker."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.laplacian.sums import partners
from globe_ferminet.networks.system import System


class Edges(NamedTuple):
    """From each of the N electron slots to P other particles."""

    features: Value  # (N, P, 4): the vector and its length
    distance: Value  # (N, P, 1)
    mask: Array  # (N, P, 1): 0 for padding and for an electron paired with itself

    @jet.kept
    def log_scaled(self) -> Value:
        """Appendix C: the features g, rescaled to length ln(1 + r)."""
        return self.features * jet.elementwise(lambda r: jnp.log1p(r) / r, self.distance)


class Distances(NamedTuple):
    nuclei: Edges
    electrons: Edges  # partners of the same spin first
    mask: Array  # (N, 1): 0 for an empty slot


def make_distances(system: System, electrons: Value) -> Distances:
    """`electrons` is (N, 3), an array or a seeded jet."""
    positions = jet.value_of(electrons)
    present = system.occupied.reshape(-1)
    slots = jnp.arange(len(present))
    pairs = present[:, None] & partners(present) & (slots[:, None] != partners(slots))
    return Distances(
        _edges(electrons[:, None] - system.nuclei, present[:, None] & (system.charges > 0)),
        _edges(electrons[:, None] - partners(positions), pairs),
        present[:, None].astype(positions.dtype),
    )


def _edges(vectors: Value, valid: Array) -> Edges:
    mask = valid[..., None].astype(jet.value_of(vectors).dtype)
    # The norm has no derivative at zero, so masked edges get a dummy vector before it.
    vectors = vectors * mask + (1 - mask)
    distance = jet.elementwise(jnp.sqrt, (vectors * vectors).sum(axis=-1, keepdims=True))
    return Edges(jet.keep(jet.concatenate([vectors, distance])), jet.keep(distance), mask)
