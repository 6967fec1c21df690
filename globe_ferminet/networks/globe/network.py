"""A whole wave function: a generator of per-molecule tensors, and the network that uses them."""

import dataclasses
import functools
from collections.abc import Callable

from jaxtyping import Array

from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.ansatz import PretrainableAnsatz
from globe_ferminet.networks.cores import Cores
from globe_ferminet.networks.distances import Distances, make_distances
from globe_ferminet.networks.embedding import Embedding
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.globe import determinants
from globe_ferminet.networks.globe.jastrow import log_jastrow
from globe_ferminet.networks.pair_sums import PairSums
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System


@dataclasses.dataclass(frozen=True, eq=False)
class Network(PretrainableAnsatz):
    """The paper's form: an embedding's features fill dense determinants with envelopes."""

    embedding: Embedding
    generator: Callable[[Scope, System, dict[str, Generated]], Params]
    determinants: int
    cores: Cores
    determinant_spread: float = 1.0
    slowest_decay: float = 0.0

    @property
    def width(self) -> int:
        return self.embedding.width

    @property
    def takes_jets(self) -> bool:
        return self.embedding.takes_jets

    @functools.cached_property
    def specs(self) -> dict[str, Generated]:
        return self.embedding.generated | determinants.orbital_specs(self.width, self.determinants)

    def generate(self, scope: Scope, system: System) -> Params:
        generated = self.generator(scope.child("generator"), system, self.specs)
        if self.determinant_spread == 1:
            return generated
        return determinants.drawn_together(generated, self.determinants, self.determinant_spread)

    def crop(self, generated: Params, shape: Shape) -> Params:
        return {name: self.specs[name].crop(array, shape) for name, array in generated.items()}

    def orbitals(
        self,
        scope: Scope,
        generated: Params,
        system: System,
        electrons: Value,
        pair_sums: Value = None,
    ) -> tuple[Value, Value, Distances]:
        """The (K, N, N) matrices, with the features and distances behind them."""
        distances = make_distances(system, electrons.reshape(-1, 3), self.cores)
        distances = distances._replace(pair_sums=pair_sums)
        h = self.embedding.apply(scope.child("embedding"), generated, system, distances)
        matrices = determinants.orbital_matrices(
            generated, system, distances, h, self.slowest_decay
        )
        return matrices, h, distances

    def log_psi(
        self,
        scope: Scope,
        generated: Params,
        system: System,
        electrons: Value,
        pair_sums: Value = None,
    ) -> tuple[Array, Value]:
        """Eq. 17: the sign and ln|ψ| of one walker, ψ = exp(J) Σ_k w_k det Φ^k."""
        matrices, h, distances = self.orbitals(scope, generated, system, electrons, pair_sums)
        sign, log_abs = determinants.determinant_sum(scope, matrices, distances)
        return sign, log_abs + log_jastrow(scope.child("jastrow"), distances, h)

    def matrices(self, scope: Scope, generated: Params, system: System, electrons: Array) -> Array:
        return self.orbitals(scope, generated, system, electrons)[0]

    def log_determinants(
        self, scope: Scope, generated: Params, system: System, electrons: Array
    ) -> Array:
        matrices, _, distances = self.orbitals(scope, generated, system, electrons)
        return determinants.signed_determinants(matrices, distances)[1]

    def pair_sums(self, scope: Scope, system: System) -> PairSums | None:
        if not (messages := self.embedding.pair_messages):
            return None
        return PairSums(functools.partial(messages, scope.child("embedding")), self.cores, system)
