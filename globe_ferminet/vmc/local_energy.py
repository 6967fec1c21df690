"""Hψ/ψ for one walker of a padded molecule."""

from collections.abc import Callable
from typing import Literal

import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.ansatz import Ansatz, Electrons
from globe_ferminet.networks.distances import lengths
from globe_ferminet.networks.system import System
from globe_ferminet.vmc.backend import Backend

Laplacian = Literal["forward", "folx", "default"]


def usable_laplacian(network: Ansatz, wanted: str = "forward") -> str:
    return "folx" if wanted == "forward" and not network.takes_jets else wanted


def forward_kinetic_energy(log_abs: Callable[[Value], Value], electrons: Electrons) -> Array:
    """The first term of eq. 9, -½ ∇²ψ / ψ, for a function that takes jets."""
    with cpu_kernels():
        result = log_abs(jet.seed(electrons.reshape(-1, 3)))
    return -0.5 * (result.laplacian + jnp.sum(result.jacobian**2))


def potential_energy(backend: Backend, system: System, electrons: Electrons) -> Array:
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


def local_energy(
    backend: Backend,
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
