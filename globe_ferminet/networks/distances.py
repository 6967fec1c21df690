"""Electron-nucleus and electron-electron geometry of one walker."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.laplacian.sums import partners
from globe_ferminet.networks.cores import Cores
from globe_ferminet.networks.system import System


class Edges(NamedTuple):
    """The separations of each of the N electron slots from P other particles."""

    features: Value  # (N, P, 4): the vector and its length
    distance: Value  # (N, P, 1)
    mask: Array  # (N, P, 1): 0 for padding and for an electron paired with itself
    scale: Array | None = None  # (P, 1): k, if it is not 1
    squares: Value = None  # (N, P, 1): of the true distances, if the filters have graded ranges

    @jet.kept
    def log_scaled(self) -> Value:
        """Appendix C: the features g, rescaled to length ln(1 + k r)."""
        k = 1 if self.scale is None else self.scale
        return self.features * jet.elementwise(lambda r: jnp.log1p(k * r) / r, self.distance)


class Distances(NamedTuple):
    nuclei: Edges
    electrons: Edges  # partners of the same spin first
    mask: Array  # (N, 1): 0 for an empty slot
    cusp: Value = None  # (N, 1): a factor of each electron's orbitals, if there is one
    exact_pairs: Value = None  # (N, N, 1): the true distances, if those of `electrons` are smoothed
    pair_sums: Value = None  # (N, 2 F): the embedding's pair messages, if already summed


def make_distances(system: System, electrons: Value, cores: Cores) -> Distances:
    """`electrons` is (N, 3), an array or a seeded jet."""
    positions = jet.value_of(electrons)
    present = system.occupied.reshape(-1)
    slots = jnp.arange(len(present))
    pairs = present[:, None] & partners(present) & (slots[:, None] != partners(slots))
    nucleus_vectors, r, near = _separations(
        electrons[:, None] - system.nuclei, present[:, None] & system.real_atoms
    )
    nuclei = _edges(nucleus_vectors, cores.smoothed(system, r), near, cores.feature_scale(system))
    if cores.graded_filters:
        nuclei = nuclei._replace(squares=jet.keep(r * r))
    partnered, apart = pair_edges(electrons[:, None] - partners(positions), pairs, cores)
    return Distances(
        nuclei,
        partnered,
        present[:, None].astype(positions.dtype),
        cores.cusp_factor(system, r),
        jet.keep(apart) if cores.exact_pair_cusp else None,
    )


def pair_edges(vectors: Value, valid: Array, cores: Cores) -> tuple[Edges, Value]:
    """The edges between electrons, from their vectors, and their true lengths."""
    vectors, apart, mask = _separations(vectors, valid)
    edges = _edges(vectors, cores.smoothed_pairs(apart), mask)
    return edges._replace(squares=jet.keep(apart * apart)) if cores.graded_filters else edges, apart


def lengths(vectors: Array) -> Array:
    """Norms along the last axis. A zero vector gets gradient 0, where the plain norm's is NaN."""
    squares = jnp.sum(vectors * vectors, axis=-1)
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares)))


def _separations(vectors: Value, valid: Array) -> tuple[Value, Value, Array]:
    mask = valid[..., None].astype(jet.value_of(vectors).dtype)
    # The norm has no derivative at zero, so masked edges get a dummy vector before it.
    vectors = vectors * mask + (1 - mask)
    return vectors, jet.elementwise(jnp.sqrt, (vectors * vectors).sum(axis=-1, keepdims=True)), mask


def _edges(vectors: Value, distance: Value, mask: Array, scale: Array | None = None) -> Edges:
    return Edges(jet.keep(jet.concatenate([vectors, distance])), jet.keep(distance), mask, scale)
