"""The paper's baseline: FermiNet's two streams, with an input layer that Globe generates."""

import dataclasses
import functools

import jax.numpy as jnp

from globe_ferminet.constraints import LayerWidths
from globe_ferminet.laplacian import jet, sums
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances
from globe_ferminet.networks.embedding import Embedding, nuclear_input_specs, per_nucleus_affine
from globe_ferminet.networks.scope import SQRT_HALF, Params, Scope, activation
from globe_ferminet.networks.system import System


@dataclasses.dataclass(frozen=True)
class TwoStreamSettings:
    hidden_dims: LayerWidths = ((256, 32),) * 4  # electron and pair widths


def make_two_stream(settings: TwoStreamSettings) -> Embedding:
    return Embedding(
        functools.partial(_two_stream, settings),
        width=settings.hidden_dims[-1][0],
        generated=nuclear_input_specs(settings.hidden_dims[0][0]),
        takes_jets=True,
    )


def _two_stream(
    settings: TwoStreamSettings,
    scope: Scope,
    generated: Params,
    system: System,
    distances: Distances,
) -> Value:
    edges, n = distances.nuclei, system.shape.orbitals
    h = per_nucleus_affine(
        edges.log_scaled(), generated["nucleus_weights"][0], generated["nucleus"][0]
    )
    h = jet.total(jet.elementwise(jnp.tanh, h) * (edges.mask / system.real_atoms.sum()), 1)
    h = jet.widen(h)

    present = sums.by_spin(distances.mask)
    share = present / jnp.maximum(present.sum(axis=1, keepdims=True), 1)
    pair_share = sums.partners(share.reshape(-1, 1)) * distances.electrons.mask
    features = distances.electrons.log_scaled()
    relations = {"same": slice(n), "other": slice(n, None)}
    pairs = {name: features[:, columns] for name, columns in relations.items()}

    for index, (width, pair_width) in enumerate(settings.hidden_dims):
        layer = scope.child(f"layer{index}")
        means = [
            sums.sum_over_partners(pairs[name] * pair_share[:, columns], name == "same")
            for name, columns in relations.items()
        ]
        by_spin = (h.reshape(2, n, -1) * share).sum(axis=1)
        pooled = layer.dense("pooled", jet.concatenate([by_spin, by_spin[::-1]]), width, bias=False)
        own = layer.dense("electron", jet.concatenate([h, *means]), width).reshape(2, n, width)
        h = _with_skip(h, activation((own + pooled[:, None]) * SQRT_HALF).reshape(2 * n, width))
        if index == len(settings.hidden_dims) - 1:
            break
        for name, old in pairs.items():
            new = layer.dense(name, old, pair_width)
            pairs[name] = (
                _with_skip(old, activation(new)) if index else jet.elementwise(jnp.tanh, new)
            )
    return h


def _with_skip(old: Value, new: Value) -> Value:
    return (old + new) * SQRT_HALF if old.shape == new.shape else new
