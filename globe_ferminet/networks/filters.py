"""Spatial filters: a small network of the separation, times Gaussians that make it local."""

from collections.abc import Callable

import jax.numpy as jnp
from jax.nn import softplus
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Edges
from globe_ferminet.networks.scope import Scope, activation

INITIAL_RANGE = 10.0  # bohr
_SHORTEST_RANGE = 0.7  # times 1 / k


def gaussian(distance: Value, raw_range: Array) -> Value:
    """exp(-(r / ς)²), with ς = softplus(raw_range)."""
    return jet.elementwise(jnp.exp, distance * distance * jet.keep(-(softplus(raw_range) ** -2)))


def edge_gaussians(edges: Edges, raw_ranges: Array) -> Value:
    """A filter's Gaussians, (N, P, ranges). Graded ones reach down to the core's scale, 1 / k."""
    if edges.squares is None:
        return gaussian(edges.distance, raw_ranges)
    grades = jnp.linspace(0, 1, raw_ranges.shape[-1], dtype=raw_ranges.dtype)
    span = INITIAL_RANGE / _SHORTEST_RANGE * (1 if edges.scale is None else edges.scale)
    exponents = (span**grades / softplus(raw_ranges)) ** 2
    return jet.elementwise(jnp.exp, edges.squares * jet.keep(-exponents))


def close_filter(scope: Scope, hidden: Value, gaussians: Value, width: int) -> Value:
    """Eq. 15 from its first layer's output: β = (gaussians W) ∘ (a(hidden) W + b), (..., width).

    No bias may follow the Gaussians, or β would not decay. Each user maps it to Γ = β W, eq. 14.
    """
    envelope = scope.dense("envelope", gaussians, width, bias=False)
    # The first layer's wide biases give activations of about 3.
    return envelope * scope.dense("output", activation(hidden) * 0.4, width)


def shared_filter(
    scope: Scope,
    features: Value,
    gaussians: Callable[[Array], Value],
    sizes: tuple[int, int],
    std: float = 0.5,
) -> Value:
    """Eq. 15 with parameters that are the same for every edge."""
    hidden = scope.dense("hidden", features, sizes[0], std=std, bias_std=2.0)
    ranges = scope.param("ranges", sizes[:1], INITIAL_RANGE, 1.0)
    return close_filter(scope, hidden, gaussians(ranges), sizes[1])
