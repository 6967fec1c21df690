"""Forces: minus the gradient of the model's own energy, by the space-warp estimator.

F_A = -⟨D_A E_L⟩ - 2 ⟨(E_L - E) P_A⟩, with D_A = ∂/∂R_A + Σ_i ω_iA ∇_i and
P_A = D_A ln|ψ| + ½ Σ_i ∇_i ω_iA. The derivative passes through Globe, or through the mean
field's orbitals.
"""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.hamiltonian.pseudopotential import Spheres, projector_term
from globe_ferminet.laplacian.late_hints import hinted_afterwards
from globe_ferminet.measurement.observables.interface import Observable, Site
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape, padded_response
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.sampling.warp import warp_weights
from globe_ferminet.structures.motions import frame_response
from globe_ferminet.structures.structure import Structure

NODE_REACH = 0.2  # of the usual 1 / |∇ ln ψ|
_DETERMINANT_REACH = 0.025  # as a share of NODE_REACH


def node_damping(steepness: np.ndarray, charges: np.ndarray, reach: float) -> np.ndarray:
    """Pathak and Wagner (2020). It bounds the variance at the nodes, with a bias of order reach³.

    `steepness` is |∇ ln ψ|², whose mean 2T is about Σ Z^2.4.
    """
    x2 = np.minimum(np.sum(charges**2.4) / (reach**2 * steepness + 1e-30), 1)
    return 9 * x2 - 15 * x2**2 + 7 * x2**3


def determinant_steepness(psi: Psi, x: Float[Array, "N 3"]) -> Array:
    """Stands in for |∇ ln ψ|² at a distance d from the node of a single determinant.

    ψ is smooth there, but ∇E_L has a rounding error of order 1 / d², whose mean diverges.
    """

    def log_product(x: Array) -> Array:
        return psi.network.log_determinants(Scope(psi.params), psi.generated, psi.system, x).sum()

    return _DETERMINANT_REACH**2 * jnp.sum(jax.grad(log_product)(x) ** 2)


class Forces(Observable):
    def __init__(self, structures: Sequence[Structure], node_reach: float = NODE_REACH) -> None:
        super().__init__(structures)
        self._node_reach = node_reach
        self._offsets: dict[int, np.ndarray] = {}

    def inputs(self, molecule: int, shape: Shape, dtype: Any) -> list[np.ndarray]:
        return padded_response(self.structures[molecule], shape, dtype)

    @staticmethod
    def sample(site: Site, inputs: Any) -> Float[Array, "B 2+6M"]:
        """|∇ ln ψ|², E_L, D E_L and P."""
        psi, system = site.psi, site.psi.system
        still = jnp.zeros_like(system.nuclei)
        # Globe is differentiated once for all walkers.
        tangents = jax.jacfwd(lambda shift: psi.of(system.shifted(shift, inputs)).generated)(still)

        def derive(term: Callable[..., tuple[Array, Any]], x: Array) -> tuple[Any, Array, Array]:
            """`term`'s two results, and then D and the electron gradient of the first."""

            def at(generated: Any, shift: Array, x: Array) -> tuple[Array, Any]:
                return term(psi.of(system.shifted(shift, inputs), generated), x)

            differentiated = jax.value_and_grad(at, (0, 1, 2), has_aux=True)
            value, (by_tensors, by_nuclei, by_electrons) = differentiated(psi.generated, still, x)
            for name, gradient in by_tensors.items():
                by_nuclei += jnp.tensordot(gradient, tangents[name], gradient.ndim)
            weights = warp_weights(x, system.nuclei, system.real_atoms)[0]
            return value, by_nuclei + weights.T @ by_electrons, by_electrons

        def of_walker(x: Array) -> tuple[Array, ...]:
            (log_abs, sign), d_log, drift = derive(lambda moved, x: moved(x)[::-1], x)
            (energy, _), d_energy, _ = derive(lambda *a: (site.energy.local_term(*a), None), x)
            warp_gradients = warp_weights(x, system.nuclei, system.real_atoms)[1]
            pulay = d_log + jnp.sum(warp_gradients * system.occupied.reshape(-1, 1, 1), axis=0) / 2
            steepness = jnp.maximum(jnp.sum(drift**2), determinant_steepness(psi, x))
            return steepness, jnp.append(energy, d_energy), pulay.ravel(), sign, log_abs, d_log

        def of_sphere(
            x: Array, sphere: Spheres, sign: Array, log_abs: Array, d_log: Array
        ) -> Array:
            """One sphere's term and its D. It is divided by the walker's ψ, whose D is known."""

            def term(moved: Psi, x: Array) -> tuple[Array, None]:
                return projector_term(moved, x, sphere, (sign, log_abs)), None

            (value, _), d_term, _ = derive(term, x)
            return jnp.append(value, d_term - value * d_log)

        chunk = max(site.chunks.laplacian // 4, 1)  # the backward pass keeps every layer
        found = chunked_map(hinted_afterwards(of_walker), chunk, site.positions)
        steepness, energy, pulay, *values = found
        if spheres := site.spheres():
            chunk = max(site.chunks.backward // spheres.directions.shape[1], 1)
            x, *own = (array[spheres.walker] for array in (site.positions, *values))
            terms = chunked_map(hinted_afterwards(of_sphere), chunk, x, spheres, *own)
            energy = spheres.add_to(energy, terms)
        return jnp.hstack([steepness[:, None], energy, pulay])

    @staticmethod
    def local_energies(samples: Float[np.ndarray, "B 2+6M"]) -> Float[np.ndarray, " B"]:
        return samples[:, 1]

    def add(self, molecule: int, samples: Float[np.ndarray, "B 2+6M"]) -> None:
        structure = self.structures[molecule]
        direct, pulay = (x[:, : structure.coords.size] for x in np.split(samples[:, 2:], 2, axis=1))
        # Constants drop out of the covariance, but not out of its damped form.
        factors = np.hstack([samples[:, 1:2], pulay])
        if molecule not in self._offsets:
            self._offsets[molecule] = np.nan_to_num(np.nanmedian(factors, axis=0))
        energy, pulay = np.split(factors - self._offsets[molecule], [1], axis=1)
        damping = node_damping(samples[:, :1], structure.charges, self._node_reach)
        super().add(
            molecule, np.hstack([energy, damping * (direct + 2 * energy * pulay), damping * pulay])
        )

    def to_store(self, molecule: int) -> dict[str, Any]:
        return super().to_store(molecule) | {"offsets": self._offsets.get(molecule)}

    def restore(self, molecule: int, stored: dict[str, np.ndarray]) -> None:
        super().restore(molecule, stored)
        self._offsets[molecule] = stored["offsets"]

    def in_frame(self, molecule: int) -> tuple[Float[np.ndarray, " 3M"], Float[np.ndarray, "K 3M"]]:
        """The forces in the frame, and their gradients with respect to the tally's means."""
        mean, response = self.tallies[molecule].mean, frame_response(self.structures[molecule])
        energy, (direct, pulay), unit = mean[0], np.split(mean[1:], 2), np.eye(len(response))
        gradients = np.vstack([2 * pulay, -unit, 2 * energy * unit])
        return (2 * energy * pulay - direct) @ response, gradients @ response

    def result(self, molecule: int) -> dict[str, Any]:
        structure = self.structures[molecule]
        outwards = np.kron(np.eye(len(structure.order))[structure.order], structure.frame.axes.T)
        forces, gradients = (x @ outwards for x in self.in_frame(molecule))
        return {
            "forces": forces.reshape(-1, 3).tolist(),
            "forces_error": self.tallies[molecule].errors(gradients).reshape(-1, 3).tolist(),
        }
