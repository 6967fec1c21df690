"""What guided Moon knows of each electron: features that no rotation changes, and vectors.

Moon sees only distances. The vectors return to it through their scalar products.
"""

import dataclasses
import functools
import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.laplacian import jet, sums
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks import moon
from globe_ferminet.networks.cores import large
from globe_ferminet.networks.distances import Distances, Edges
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.guided.settings import Form
from globe_ferminet.networks.moon import MoonSettings
from globe_ferminet.networks.pair_sums import PairSums
from globe_ferminet.networks.scope import SQRT_HALF, Params, Scope, activation
from globe_ferminet.networks.system import System


@dataclasses.dataclass(frozen=True)
class Features:
    moon: MoonSettings
    form: Form

    def atom_specs(
        self,
    ) -> dict[str, Generated]:
        """The tensors that each atom takes from its element."""
        weights = Generated("atom", len(self.form.vector_ranges), (0.0,), 1.0)
        return moon.make_moon(self.moon).generated | {"vector_weights": weights}

    def of_electrons(
        self,
        scope: Scope,
        generated: Params,
        system: System,
        electrons: Value,
        distances: Distances,
    ) -> tuple[Value, Value]:
        """Features h, (N, D), and vectors V, (N, 3, vectors), from each spin and the nuclei."""
        if (summed := distances.pair_sums) is None:
            messages = self._pair_messages(scope, distances.electrons)
            summed = sums.sum_by_relation(*messages, self._senders(scope, system, electrons))
        count, width = summed.shape[0], self.moon.pair_width
        by_relation = jet.keep(summed).reshape(count, 2, -1)
        invariant = distances._replace(
            nuclei=self._within_sight(self._invariant(distances.nuclei)),
            pair_sums=by_relation[..., :width].reshape(count, -1),
        )
        h = moon.moon_features(self.moon, scope.child("embedding"), generated, system, invariant)
        weights = generated["vector_weights"][0] * jnp.sqrt(system.charges[:, None] / 2).astype(
            system.nuclei.dtype
        )
        to_nuclei = self._weighted_vectors(scope.child("nuclei"), distances.nuclei, weights)
        groups = by_relation[:, 0, width:], by_relation[:, 1, width:], jet.total(to_nuclei, 1)
        vectors = jet.keep(jet.concatenate([group.reshape(count, 3, -1) for group in groups]))
        return self._with_angles(scope, h, vectors), vectors

    def pair_sums(self, scope: Scope, system: System) -> PairSums:
        messages = functools.partial(self._pair_messages, scope)
        return PairSums(
            messages, self.form.cores, system, functools.partial(self._senders, scope, system)
        )

    @jet.kept
    def _with_angles(self, scope: Scope, h: Value, vectors: Value) -> Value:
        """One residual layer that also reads (V W_a) · (V W_b)."""
        both = jet.keep(scope.dense("angles", vectors, 2 * self.form.angles, bias=False, std=0.6))
        angles = jet.keep(
            jet.total(both[..., : self.form.angles] * both[..., self.form.angles :], 1)
        )
        mixed = activation(scope.dense("head", jet.concatenate([h, angles]), h.shape[-1]))
        return (h + mixed) * SQRT_HALF

    def _pair_messages(self, scope: Scope, edges: Edges) -> tuple[Value, Value]:
        """Moon's messages between electrons, each followed by its terms of the vectors."""
        same, other = moon.pair_messages(
            self.moon, scope.child("embedding"), self._invariant(edges)
        )
        vectors, n = self._weighted_vectors(scope.child("electrons"), edges, 1.0), same.shape[1]
        return jet.concatenate([same, vectors[:, :n]]), jet.concatenate([other, vectors[:, n:]])

    @jet.kept
    def _senders(self, scope: Scope, system: System, points: Value) -> Value:
        """Factors of the messages from electrons at these points, by their distances to the nuclei.

        Without them, distances alone would not tell on which side of an electron its partner is.
        """
        mask = system.real_atoms[:, None].astype(system.nuclei.dtype)
        vectors = (points[:, None] - system.nuclei) * mask
        softening = jnp.maximum(self.form.softening, self.form.large_radius * large(system))
        squares = jet.total(vectors * vectors, 2) + softening.astype(mask.dtype) ** 2
        r = jet.elementwise(jnp.sqrt, squares[..., None])
        near = jet.keep(
            jet.elementwise(jnp.exp, r * -(1 / np.array(self.form.vector_ranges, mask.dtype)))
        )
        weights = mask, jnp.sqrt(system.elements[:, None].astype(mask.dtype))
        place = jet.keep(jet.concatenate([jet.total(near * weight, 1) for weight in weights]))
        width = self.moon.pair_width
        factors = scope.dense("senders", place, 2 * (width + len(self.form.vector_ranges)), std=0.4)
        factors = jet.keep(factors + 1.0).reshape(place.shape[0], 2, -1)
        return jet.concatenate(
            [factors[..., :width], *[factors[..., width:]] * 3]
        )  # x, y and z alike

    def _invariant(self, edges: Edges) -> Edges:
        """Four functions of the length, in place of the vector and its length."""
        rates = -1 / np.array([math.inf, *self.form.feature_ranges], edges.mask.dtype)
        features = jet.elementwise(
            lambda r: r * (1 - 2 * rates) * jnp.exp(r * rates),
            edges.distance + np.zeros_like(rates),
        )
        return edges._replace(features=jet.keep(features))

    def _within_sight(self, edges: Edges) -> Edges:
        """Cuts off the nuclei's filters near `sight`, by stretching their Gaussians' distances.

        Small molecules leave distant nuclei's terms untrained, and a large molecule sums many.
        """

        def stretched(squares: Array) -> Array:
            return squares * (1 + jnp.minimum(squares / self.form.sight**2, 10) ** 4)

        return edges._replace(squares=jet.keep(jet.elementwise(stretched, edges.squares)))

    @jet.kept
    def _weighted_vectors(self, scope: Scope, edges: Edges, weights: Any) -> Value:
        """weight exp(-r / a) (r_j - r_k) / a for each range a, (N, P, 3 * ranges)."""
        rates = jnp.exp(
            scope.param(
                "vector_rates", (len(self.form.vector_ranges),), -np.log(self.form.vector_ranges)
            )
        )
        sizes = jet.elementwise(jnp.exp, edges.distance * -rates) * (rates * weights * edges.mask)
        sizes = jet.keep(sizes)
        return jet.concatenate([edges.features[..., axis, None] * sizes for axis in range(3)])
