"""The Jastrow factor: a network of each electron's features, and the electron-electron cusps."""

import math
from collections.abc import Iterator

import jax.numpy as jnp
from jax.nn import softplus

from globe_ferminet.laplacian import jet, sums
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances
from globe_ferminet.networks.scope import Scope, activation

# In bohr. A longer initial range would push electrons away from the pretrained orbitals.
_CUSP_RANGE = 0.4


def log_jastrow(scope: Scope, distances: Distances, h: Value) -> Value:
    """J of eq. 17, as appendix C defines it."""
    total = feature_terms(scope, distances, h)
    for terms in cusp_terms(scope, distances):
        total += terms
    return total.sum()


def feature_terms(scope: Scope, distances: Distances, h: Value) -> Value:
    """MLP(h^e(L)_i), (N, 1)."""
    width = h.shape[-1]
    for index in (1, 2):
        h = activation(scope.dense(f"hidden{index}", h, round(width ** (1 - index / 3))))
    return scope.dense("output", h, 1, bias=False) * (scope.param("scale", (1,)) * distances.mask)


def cusp_terms(scope: Scope, distances: Distances) -> Iterator[Value]:
    """-½ Σ_j β c α² / (α + |r_i - r_j|), (N, 1): c = ¼ for equal spins, then ½ for opposite."""
    edges, exact = distances.electrons, distances.exact_pairs is not None
    r = distances.exact_pairs if exact else edges.distance
    n = edges.mask.shape[1] // 2
    # Weights of 1 give the exact cusps, 1/4 and 1/2. Every pair is counted twice.
    weights = 1.0 if exact else scope.param("cusp_weights", (2,), 1.0)
    cusps = weights * jnp.array([0.25, 0.5], edges.mask.dtype) / 2
    ranges = softplus(scope.param("cusp_ranges", (2,), math.log(math.expm1(_CUSP_RANGE))))
    for other, columns in enumerate([slice(n), slice(n, None)]):
        terms = jet.elementwise(jnp.reciprocal, r[:, columns] + ranges[other])
        terms *= -cusps[other] * ranges[other] ** 2 * edges.mask[:, columns]
        yield sums.sum_over_partners(terms, same_spin=not other)
