"""What guided Moon knows of each electron: features that no rotation changes, and vectors.

Moon sees only distances. The vectors return to it through their scalar products.
"""

import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.laplacian import jet, sums
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks import moon
from globe_ferminet.networks.cores import Cores
from globe_ferminet.networks.distances import Distances, Edges
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.moon import MoonSettings
from globe_ferminet.networks.pair_sums import PairSums
from globe_ferminet.networks.scope import SQRT_HALF, Params, Scope, activation
from globe_ferminet.networks.system import System

# All distances are smoothed, so that nothing here adds a cusp.
CORES = Cores(True, True, True, True, pseudopotentials=True)
_VECTOR_RANGES = 0.35, 0.7, 1.3, 2.5  # bohr, at the start
_FEATURE_RANGES = math.inf, 3.0, 1.2, 0.5  # bohr
_SOFTENING = 0.3  # bohr
_SIGHT = 8.0  # bohr
_ANGLES = 16


def atom_specs(settings: MoonSettings) -> dict[str, Generated]:
    """The tensors that each atom takes from its element."""
    weights = Generated("atom", len(_VECTOR_RANGES), (0.0,), 1.0)
    return moon.make_moon(settings).generated | {"vector_weights": weights}


def features_and_vectors(
    settings: MoonSettings,
    scope: Scope,
    generated: Params,
    system: System,
    electrons: Value,
    distances: Distances,
) -> tuple[Value, Value]:
    """h, (N, D), and V, (N, 3, vectors): from electrons of the same spin, the other, and nuclei."""
    if (summed := distances.pair_sums) is None:
        messages = _pair_messages(settings, scope, distances.electrons)
        summed = sums.sum_by_relation(*messages, _senders(settings, scope, system, electrons))
    count, width = summed.shape[0], settings.pair_width
    by_relation = jet.keep(summed).reshape(count, 2, -1)
    invariant = distances._replace(
        nuclei=_within_sight(_invariant(distances.nuclei)),
        pair_sums=by_relation[..., :width].reshape(count, -1),
    )
    h = moon.moon_features(settings, scope.child("embedding"), generated, system, invariant)
    weights = generated["vector_weights"][0] * jnp.sqrt(system.charges[:, None] / 2).astype(
        system.nuclei.dtype
    )
    to_nuclei = _weighted_vectors(scope.child("nuclei"), distances.nuclei, weights)
    groups = by_relation[:, 0, width:], by_relation[:, 1, width:], jet.total(to_nuclei, 1)
    vectors = jet.keep(jet.concatenate([group.reshape(count, 3, -1) for group in groups]))
    return _with_angles(scope, h, vectors), vectors


def pair_sums(settings: MoonSettings, scope: Scope, system: System) -> PairSums:
    messages = functools.partial(_pair_messages, settings, scope)
    return PairSums(messages, CORES, system, functools.partial(_senders, settings, scope, system))


@jet.kept
def _with_angles(scope: Scope, h: Value, vectors: Value) -> Value:
    """One residual layer that also reads (V W_a) · (V W_b)."""
    both = jet.keep(scope.dense("angles", vectors, 2 * _ANGLES, bias=False, std=0.6))
    angles = jet.keep(jet.total(both[..., :_ANGLES] * both[..., _ANGLES:], 1))
    mixed = activation(scope.dense("head", jet.concatenate([h, angles]), h.shape[-1]))
    return (h + mixed) * SQRT_HALF


def _pair_messages(settings: MoonSettings, scope: Scope, edges: Edges) -> tuple[Value, Value]:
    """Moon's messages between electrons, each followed by its terms of the vectors."""
    same, other = moon.pair_messages(settings, scope.child("embedding"), _invariant(edges))
    vectors, n = _weighted_vectors(scope.child("electrons"), edges, 1.0), same.shape[1]
    return jet.concatenate([same, vectors[:, :n]]), jet.concatenate([other, vectors[:, n:]])


@jet.kept
def _senders(settings: MoonSettings, scope: Scope, system: System, points: Value) -> Value:
    """Factors of the messages from electrons at these points, by their distances to the nuclei.

    Without them, distances alone would not tell on which side of an electron its partner is.
    """
    mask = system.real_atoms[:, None].astype(system.nuclei.dtype)
    vectors = (points[:, None] - system.nuclei) * mask
    r = jet.elementwise(jnp.sqrt, jet.total(vectors * vectors, 2)[..., None] + _SOFTENING**2)
    near = jet.keep(jet.elementwise(jnp.exp, r * -(1 / np.array(_VECTOR_RANGES, mask.dtype))))
    weights = mask, jnp.sqrt(system.elements[:, None].astype(mask.dtype))
    place = jet.keep(jet.concatenate([jet.total(near * weight, 1) for weight in weights]))
    width = settings.pair_width
    factors = scope.dense("senders", place, 2 * (width + len(_VECTOR_RANGES)), std=0.4)
    factors = jet.keep(factors + 1.0).reshape(place.shape[0], 2, -1)
    return jet.concatenate([factors[..., :width], *[factors[..., width:]] * 3])  # x, y and z alike


def _invariant(edges: Edges) -> Edges:
    """Four functions of the length, in place of the vector and its length."""
    rates = -1 / np.array(_FEATURE_RANGES, edges.mask.dtype)
    features = jet.elementwise(
        lambda r: r * (1 - 2 * rates) * jnp.exp(r * rates), edges.distance + np.zeros_like(rates)
    )
    return edges._replace(features=jet.keep(features))


def _within_sight(edges: Edges) -> Edges:
    """Ends the nuclei's filters at about 10 bohr, by stretching the distances of their Gaussians.

    Small molecules teach nothing about further nuclei, and a large one sums many such guesses.
    """

    def stretched(squares: Array) -> Array:
        return squares * (1 + jnp.minimum(squares / _SIGHT**2, 10) ** 4)

    return edges._replace(squares=jet.keep(jet.elementwise(stretched, edges.squares)))


@jet.kept
def _weighted_vectors(scope: Scope, edges: Edges, weights: Any) -> Value:
    """weight exp(-r / a) (r_j - r_k) / a for each range a, (N, P, 3 * ranges)."""
    rates = jnp.exp(scope.param("vector_rates", (len(_VECTOR_RANGES),), -np.log(_VECTOR_RANGES)))
    sizes = jet.elementwise(jnp.exp, edges.distance * -rates) * (rates * weights * edges.mask)
    sizes = jet.keep(sizes)
    return jet.concatenate([edges.features[..., axis, None] * sizes for axis in range(3)])
