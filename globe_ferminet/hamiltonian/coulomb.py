"""The kinetic and Coulomb energies of one walker of a padded molecule."""

from collections.abc import Callable
from typing import Protocol

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.ansatz import Electrons
from globe_ferminet.networks.distances import lengths
from globe_ferminet.networks.system import System

LogPsi = Callable[[Array], tuple[Array, Array]]


class Coulomb(Protocol):
    """The terms that FermiNet computes where it is installed."""

    def potential(
        self,
        to_nuclei: Float[Array, "N M"],
        to_electrons: Float[Array, "N N"],
        nuclei: Array,
        charges: Array,
    ) -> Array: ...

    def kinetic(self, log_psi: LogPsi, walker: Float[Array, " 3N"], method: str) -> Array:
        """The kinetic energy, by `method` "folx", or "default" for the trace of the Hessian."""


class BuiltinCoulomb:
    def potential(
        self, to_nuclei: Array, to_electrons: Array, nuclei: Array, charges: Array
    ) -> Array:
        def repulsion(products: Array | int, distances: Array) -> Array:
            once = ~jnp.tri(len(distances), dtype=bool)
            return jnp.sum(products / jnp.where(once, distances, jnp.inf))

        nuclear = repulsion(jnp.outer(charges, charges), lengths(nuclei[:, None] - nuclei))
        return nuclear + repulsion(1, to_electrons) - (charges / to_nuclei).sum()

    def kinetic(self, log_psi: LogPsi, walker: Array, method: str) -> Array:
        def log_abs(x: Array) -> Array:
            return log_psi(x)[1]

        if method == "folx":
            import folx

            result = folx.forward_laplacian(log_abs, sparsity_threshold=6)(walker)
            return -0.5 * (result.laplacian + jnp.sum(result.jacobian.dense_array**2))
        gradient, hessian_times = jax.linearize(jax.grad(log_abs), walker)
        axes = jnp.eye(len(walker), dtype=walker.dtype)
        diagonal = jax.lax.map(lambda axis: hessian_times(axis) @ axis, axes)
        return -0.5 * jnp.sum(diagonal + gradient**2)


def forward_kinetic_energy(log_abs: Callable[[Value], Value], electrons: Electrons) -> Array:
    """The first term of eq. 9, -½ ∇²ψ / ψ, for a function that takes jets."""
    with cpu_kernels():
        result = log_abs(jet.seed(electrons.reshape(-1, 3)))
    return -0.5 * (result.laplacian + jnp.sum(result.jacobian**2))


def potential_energy(backend: Coulomb, system: System, electrons: Electrons) -> Array:
    """Eq. 3. An empty slot is infinitely far from all, and a padded nucleus has no charge."""
    positions, present = electrons.reshape(-1, 3), system.occupied.reshape(-1, 1)
    to_nuclei = lengths(positions[:, None] - system.nuclei)
    to_electrons = lengths(positions[:, None] - positions)
    return backend.potential(
        jnp.where(present, to_nuclei, jnp.inf),
        jnp.where(present & present.T, to_electrons, jnp.inf),
        system.nuclei,
        system.charges.astype(positions.dtype),
    )


def coulomb_local_energy(
    backend: Coulomb,
    log_psi: Callable[[Value], tuple[Array, Value]],
    system: System,
    electrons: Electrons,
    laplacian: str,
) -> Array:
    """Eq. 9: E = -½ Σ (∇² ln|ψ| + |∇ ln|ψ||²) + V."""
    if laplacian == "forward":
        kinetic = forward_kinetic_energy(lambda x: log_psi(x)[1], electrons)
    else:
        kinetic = backend.kinetic(log_psi, electrons.reshape(-1), laplacian)
    return kinetic + potential_energy(backend, system, electrons)
