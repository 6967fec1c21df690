"""What a reparametrised network has to supply: features for each electron."""

import dataclasses
from collections.abc import Callable

from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import contract
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances, Edges
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import System


@dataclasses.dataclass(frozen=True)
class Embedding:
    """Orbitals, determinants and the Jastrow factor are added on top of this.

    Attributes:
        apply: (scope, generated tensors, system, distances) to (N, width) features.
        width: of the features.
        generated: the tensors that Globe should make for it.
        takes_jets: whether `apply` is written with `jet` functions. If not, folx differentiates it.
        pair_messages: for a network that reads pairs of electrons only through sums of these,
            over the same and the other spin. It must then use `distances.pair_sums`, if given.
    """

    apply: Callable[[Scope, Params, System, Distances], Value]
    width: int
    generated: dict[str, Generated]
    takes_jets: bool = False
    pair_messages: Callable[[Scope, Edges], tuple[Value, Value]] | None = None


def nuclear_input_specs(width: int) -> dict[str, Generated]:
    return {
        "nucleus": Generated("atom", width, regularised=True),
        "nucleus_weights": Generated("atom", 4 * width, (0.5,), regularised=True),
    }


def per_nucleus_affine(features: Value, weights: Array, bias: Array) -> Value:
    """(N, M, 4) features through a map that each nucleus owns: (M, 4 * F) weights, (M, F) bias."""
    weights = weights.reshape(len(weights), 4, -1)
    # Fused multiply-adds beat a batch of tiny matrix products.
    return jet.linear(lambda x: contract(x[..., None], weights, -2), features) + bias
