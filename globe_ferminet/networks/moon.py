"""Moon: electrons send messages to the nuclei, which are updated and then diffuse back."""

import dataclasses
import functools

import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian import jet, sums
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances, Edges
from globe_ferminet.networks.embedding import Embedding, nuclear_input_specs, per_nucleus_affine
from globe_ferminet.networks.filters import INITIAL_RANGE, close_filter, gaussian, shared_filter
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import SQRT_HALF, Params, Scope, activation, silu
from globe_ferminet.networks.system import System


@dataclasses.dataclass(frozen=True)
class MoonSettings:
    width: int = 256
    pair_width: int = 32
    layers: int = 4
    filter_hidden: int = 16
    filter_width: int = 8


def make_moon(settings: MoonSettings) -> Embedding:
    specs = nuclear_input_specs(settings.width) | {
        "filter_weights": Generated("atom", 4 * settings.filter_hidden, (0.5,)),
        "filter_ranges_and_bias": Generated(
            "atom", settings.filter_hidden, (1.0, 2.0), (INITIAL_RANGE, 0.0)
        ),
        "update_bias": Generated("atom", settings.width, (0.1,) * settings.layers),
    }
    return Embedding(functools.partial(_moon, settings), settings.width, specs, takes_jets=True)


def _moon(
    settings: MoonSettings, scope: Scope, generated: Params, system: System, distances: Distances
) -> Value:
    width, edges = settings.width, distances.nuclei
    nuclei_near, electrons_near, electrons_near_nucleus = _normalisers(scope, system, edges)

    pairs = _electron_pairs(scope.child("pairs"), distances.electrons, settings)
    h = activation(scope.dense("embed", pairs / electrons_near, width))

    ranges, bias = generated["filter_ranges_and_bias"]
    hidden = per_nucleus_affine(edges.features, generated["filter_weights"][0], bias)
    decay = gaussian(edges.distance, ranges) * edges.mask
    beta = close_filter(scope.child("filter"), hidden, decay, settings.filter_width)
    beta_at_electron = beta / nuclei_near[:, None]

    h, nuclei = sums.pool_pairs(
        lambda x: silu(x * SQRT_HALF),
        h,
        per_nucleus_affine(
            edges.log_scaled(), generated["nucleus_weights"][0], generated["nucleus"][0]
        ),
        scope.dense("to_electrons", beta_at_electron, width, bias=False),
        scope.dense("to_nuclei", beta / electrons_near_nucleus, width, bias=False),
    )
    h = jet.keep(activation(scope.dense("electron", h, width)))
    for index, bias in enumerate(generated["update_bias"]):
        nuclei = _update_nuclei(scope.child(f"update{index}"), jet.keep(nuclei), bias)

    message = sums.diffuse(
        jet.keep(nuclei), scope.dense("diffusion", beta_at_electron, width, bias=False)
    )
    y = activation((scope.dense("skip", h, width) + jet.keep(message)) * SQRT_HALF)
    return jet.keep((h + activation(scope.dense("output", y, width))) * SQRT_HALF)


def _normalisers(scope: Scope, system: System, edges: Edges) -> tuple[Value, Value, Array]:
    """The paper's ν and μ at the electrons, (N, 1), and μ at the nuclei, (M, 1)."""
    reach = scope.param("reach", (1,), INITIAL_RANGE, 1.0)
    per_spin = system.charges[:, None].astype(reach.dtype) / 2
    near = gaussian(edges.distance, reach) * edges.mask
    apart = jnp.linalg.norm(system.nuclei[:, None] - system.nuclei, axis=-1, keepdims=True)
    return (
        near.sum(axis=1) + 1,
        (near * per_spin).sum(axis=1) + 1,
        (gaussian(apart, reach) * per_spin).sum(axis=1) + 1,
    )


def _electron_pairs(scope: Scope, edges: Edges, settings: MoonSettings) -> Value:
    sizes = settings.filter_hidden, settings.filter_width
    beta = shared_filter(scope.child("filter"), edges.distance, edges.distance, sizes, std=0.3)
    beta = beta * edges.mask
    features = edges.log_scaled()
    n = beta.shape[1] // 2
    parts = []
    for name, columns in [("same", slice(n)), ("other", slice(n, None))]:
        message = activation(scope.dense(name, features[:, columns], settings.pair_width))
        message *= scope.dense(f"{name}_filter", beta[:, columns], settings.pair_width, bias=False)
        parts.append(sums.sum_over_partners(jet.keep(message), same_spin=name == "same"))
    return jet.concatenate(parts)


def _update_nuclei(scope: Scope, nuclei: Value, bias: Array) -> Value:
    """Maps the sum and the difference of the spin channels: the same layer at half the cost."""
    up, down = nuclei[0], nuclei[1]
    width = nuclei.shape[-1]
    even = scope.dense("sum", (up + down) * SQRT_HALF, width, bias=False)
    odd = scope.dense("difference", (up - down) * SQRT_HALF, width, bias=False)
    sign = jnp.array([1.0, -1.0], bias.dtype)[:, None, None]
    return (nuclei + activation((even[None] + odd[None] * sign) * SQRT_HALF + bias)) * SQRT_HALF
