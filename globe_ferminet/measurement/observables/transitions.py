"""Each excited state's overlap with the lower ones, and its line strength |⟨ψ_i|Σ r|ψ_j⟩|²."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from scipy.optimize import approx_fprime

from globe_ferminet.chemistry.states import state_count
from globe_ferminet.hamiltonian import overlaps
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.measurement.observables.interface import Observable, Site
from globe_ferminet.networks.system import Shape, System, make_system
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.structures.structure import Structure


def transition_elements(means: Float[np.ndarray, "S S S 4"]) -> Float[np.ndarray, "5 S S"]:
    """The overlap, the transition dipole and the line strength, from ⟨v_i (1, Σ r) v_j⟩_k."""
    overlap, *dipoles = overlaps.elements(overlaps.norms(means[..., 0]), means)
    # Without this, what is left of an overlap would make the dipole depend on the origin.
    dipoles = [d - overlap * np.add.outer(d.diagonal(), d.diagonal()) / 2 for d in dipoles]
    return np.array([overlap, *dipoles, np.square(dipoles).sum(axis=0)])


class Transitions(Observable):
    def __init__(self, structures: Sequence[Structure]) -> None:
        super().__init__(structures)
        self._count = state_count(one.molecule for one in structures)

    def _states_of(self, molecule: int) -> slice:
        first = molecule - molecule % self._count
        return slice(first, first + self._count)

    def inputs(self, molecule: int, shape: Shape, dtype: Any) -> System:
        states = self.structures[self._states_of(molecule)]
        systems = [make_system(one, shape, dtype=dtype) for one in states]
        return jax.tree.map(lambda *arrays: np.stack(arrays), *systems)

    @staticmethod
    def sample(site: Site, inputs: System) -> Float[Array, "B 4S²"]:
        def of_state(system: System) -> tuple[Array, Array]:
            return chunked_map(site.psi.of(system), site.chunks.forward, site.positions)

        with cpu_kernels():
            v = overlaps.amplitudes(*(x.T for x in jax.lax.map(of_state, inputs)))
        dipole = (site.positions * site.psi.system.occupied.reshape(-1, 1)).sum(axis=1)
        operators = jnp.pad(dipole, [(0, 0), (1, 0)], constant_values=1)
        return jnp.einsum("bi,bj,bf->bijf", v, v, operators).reshape(len(v), -1)

    def result(self, molecule: int) -> dict[str, Any]:
        """The overlaps and line strengths with each lower state, as lists."""
        state, tallies = molecule % self._count, self.tallies[self._states_of(molecule)]
        values = errors = np.zeros((5, 0))

        def with_lower(means: np.ndarray) -> np.ndarray:
            return transition_elements(means.reshape(*[self._count] * 3, 4))[
                :, :state, state
            ].ravel()

        if state:
            means = np.concatenate([tally.mean for tally in tallies])
            gradients = np.split(approx_fprime(means, with_lower).T, self._count)
            parts = [tally.errors(own) for tally, own in zip(tallies, gradients, strict=True)]
            values, errors = (
                x.reshape(5, -1) for x in (with_lower(means), np.linalg.norm(parts, axis=0))
            )
        # A forbidden line's strength is the square of noise, which linear propagation misses.
        strength_errors = np.hypot(errors[4], np.square(errors[1:4]).sum(axis=0))
        return {
            "overlaps": values[0].tolist(),
            "overlaps_error": errors[0].tolist(),
            "line_strengths": values[4].tolist(),
            "line_strengths_error": strength_errors.tolist(),
        }
