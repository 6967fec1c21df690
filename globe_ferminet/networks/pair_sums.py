"""Updates an embedding's sums over pairs when one electron moves, at 2N pairs in place of N²."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from globe_ferminet.laplacian.hints import fold, stored
from globe_ferminet.laplacian.sums import sum_by_relation
from globe_ferminet.networks.cores import Cores
from globe_ferminet.networks.distances import Edges, make_distances, pair_edges
from globe_ferminet.networks.system import System


class PairSums(NamedTuple):
    messages: Callable[[Edges], tuple[Array, Array]]  # from the same spin, and from the other
    cores: Cores
    system: System
    # Factors of the messages from electrons at these points, (P, 3) to (P, 2, F)
    senders: Callable[[Array], Array] | None = None

    def of(self, electrons: Float[Array, "N 3"]) -> Float[Array, "N F"]:
        edges = make_distances(self.system, electrons, self.cores).electrons
        return sum_by_relation(*self.messages(edges), self.senders and self.senders(electrons))

    def after_move(
        self,
        electrons: Float[Array, "N 3"],
        sums: Float[Array, "N F"],
        slot: Int[Array, ""],
        points: Float[Array, "P 3"],
    ) -> Float[Array, "P N F"]:
        """The sums with the electron of `slot` at each of the points."""
        slots, n, count = jnp.arange(len(electrons)), len(electrons) // 2, len(points)
        own_first = (slots + slot // n * n) % (2 * n)  # its own inverse
        valid = self.system.occupied.reshape(-1)[own_first] & (own_first != slot)
        towards = electrons[own_first] - jnp.vstack([electrons[slot], points])[:, None]
        vectors = jnp.concatenate([towards, -towards[1:]])
        valid = jnp.broadcast_to(valid, vectors.shape[:2])
        same, other = self.messages(pair_edges(vectors, valid, self.cores)[0])
        if self.senders:
            moving = self.senders(jnp.vstack([electrons[slot], points, electrons[own_first]]))
            moving, resting = moving[: count + 1, None], moving[None, count + 1 :]
            same, other = (
                jnp.vstack([x[: count + 1] * moving[:, :, k], x[count + 1 :] * rest[:, :, k]])
                for k, (x, rest) in enumerate([(same, resting[:, :n]), (other, resting[:, n:])])
            )
        own = jnp.concatenate([fold(x[count + 1 :], 1) for x in (same, other)], axis=-1)
        same, other = (x[1 : count + 1] - x[0] for x in (same, other))
        change = jnp.block([[same, 0 * same], [0 * other, other]])[:, own_first]
        return stored(jnp.where(slots[:, None] == slot, own[:, None], sums + change))
