"""The total spin: S² = S_z² + N / 2 - Σ_ij ⟨ψ(r_i ↔ r_j) / ψ⟩, over up i and down j."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.errors import Doubt
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.observables.interface import Observable, Site
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.vmc.statistics import format_energy

_CONTAMINATION, _SIGMAS = 0.1, 3


class SpinSquared(Observable):
    @staticmethod
    def sample(site: Site, inputs: Any) -> Float[Array, "B 1"]:
        n = site.system.shape.orbitals
        orders = np.tile(np.arange(2 * n), (1 + n * n, 1))
        for order, (up, down) in zip(orders[1:], np.ndindex(n, n), strict=True):
            order[[up, n + down]] = n + down, up
        log_psi = site.log_psi(site.generated, site.system)

        def in_order(order: Array) -> tuple[Array, Array]:
            return chunked_map(log_psi, site.chunks.forward, site.positions[:, order])

        with cpu_kernels():
            sign, log = jax.lax.map(in_order, orders)
        ratios = sign[1:] * sign[0] * jnp.exp(log[1:] - log[0])
        filled = jnp.outer(*site.system.occupied).reshape(-1, 1)
        return jnp.sum(ratios, axis=0, where=filled)[:, None]

    def result(self, molecule: int) -> dict[str, Any]:
        given, tally = self.structures[molecule].molecule, self.tallies[molecule]
        value = (given.spin / 2) ** 2 + sum(given.electrons) / 2 - tally.mean[0]
        return {"s2": float(value), "s2_error": float(tally.errors(np.eye(1))[0])}

    def warnings(self, molecule: int) -> list[str]:
        value, error = self.result(molecule).values()
        spin = abs(self.structures[molecule].molecule.spin) / 2
        if not value - _SIGMAS * error > spin * (spin + 1) + _CONTAMINATION:
            return []
        return [
            Doubt(
                f"S² is {format_energy(value, error)}, not {spin * (spin + 1):g}, so a state of "
                "higher spin is mixed in or lies lower; train for longer, or try that spin"
            )
        ]
