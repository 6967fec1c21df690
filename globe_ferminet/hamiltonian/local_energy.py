"""The local energy Hψ/ψ, for training, measuring and the Python API alike."""

import dataclasses
from typing import Literal

from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.hamiltonian.coulomb import BuiltinCoulomb, Coulomb, coulomb_local_energy
from globe_ferminet.hamiltonian.pseudopotential import (
    QuadratureSettings,
    local_potential,
    projector_energies,
)
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.scope import Scope
from globe_ferminet.parallel.chunking import Chunks, chunked_map

Laplacian = Literal["forward", "folx", "default"]


@dataclasses.dataclass(frozen=True)
class LocalEnergy:
    """The sum of the local terms and of the pseudopotentials' projectors, for one padded shape."""

    chunks: Chunks
    quadrature: QuadratureSettings | None  # None without pseudopotentials
    laplacian: str = "forward"
    coulomb: Coulomb = BuiltinCoulomb()  # unlike FermiNet's, it has a gradient by the nuclei

    def __call__(
        self, psi: Psi, walkers: Float[Array, "B ..."], keys: PRNGKeyArray
    ) -> Float[Array, " B"]:
        """With pseudopotentials, these are unbiased estimates that `keys` draw."""
        local = self.local_terms(psi, walkers)
        return local + self.nonlocal_terms(psi, walkers, keys) if self.quadrature else local

    def local_terms(self, psi: Psi, walkers: Float[Array, "B ..."]) -> Float[Array, " B"]:
        return chunked_map(lambda x: self.local_term(psi, x), self.chunks.laplacian, walkers)

    def local_term(self, psi: Psi, electrons: Array) -> Array:
        """One walker's local energy, without the pseudopotentials' nonlocal terms."""
        lacks_jets = self.laplacian == "forward" and not psi.network.takes_jets
        method = "folx" if lacks_jets else self.laplacian
        energy = coulomb_local_energy(self.coulomb, psi, psi.system, electrons, method)
        return energy + local_potential(psi.system, electrons) if self.quadrature else energy

    def nonlocal_terms(
        self, psi: Psi, walkers: Float[Array, "B ..."], keys: PRNGKeyArray
    ) -> Float[Array, " B"]:
        assert self.quadrature
        pair_sums = psi.network.pair_sums(Scope(psi.params), psi.system)
        return projector_energies(
            psi, psi.system, walkers, self.quadrature, keys, self.chunks.forward, pair_sums
        )
