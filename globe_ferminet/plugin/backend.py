"""FermiNet's own sampler and Hamiltonian, applied to one padded molecule."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, PRNGKeyArray

from globe_ferminet.errors import InputError
from globe_ferminet.hamiltonian.coulomb import LogPsi
from globe_ferminet.optimisers.kfac_import import require_kfac_jax
from globe_ferminet.plugin import ferminet_installed
from globe_ferminet.sampling.backend import Backend, Builtin, Moves


class FermiNetBackend:
    name = "ferminet"

    def __init__(self) -> None:
        require_kfac_jax()
        try:
            from ferminet import constants, hamiltonian, mcmc, networks
        except Exception as error:  # a requirement that does not fit can fail in any way
            raise InputError(
                f"FermiNet is installed but does not import ({error}). Install its requirements, "
                "or remove it to use the built-in sampler and Hamiltonian."
            ) from None
        self._hamiltonian, self._mcmc, self._networks = hamiltonian, mcmc, networks
        self._axis = constants.PMAP_AXIS_NAME

    def _data(self, positions: Array) -> Any:
        """The molecule reaches the network by closure, so only the positions are filled in."""
        return self._networks.FermiNetData(
            positions=positions, spins=None, atoms=None, charges=None
        )

    def move(
        self, log_abs: Callable[[Array], Array], walkers: Array, key: PRNGKeyArray, moves: Moves
    ) -> tuple[Array, Array]:
        step = self._mcmc.make_mcmc_step(
            lambda _params, positions, *_: log_abs(positions),
            len(walkers),
            steps=moves.steps,
            atoms=moves.nuclei,
            blocks=moves.blocks,
        )

        def under_ferminets_axis() -> tuple[Array, Array]:
            data, accepted = step(None, self._data(walkers), key, moves.width)
            return data.positions, accepted

        # The step averages over FermiNet's device axis, and kfac-jax raises if only others exist.
        moved, accepted = jax.vmap(under_ferminets_axis, axis_size=1, axis_name=self._axis)()
        return moved[0], accepted[0]

    def potential(
        self, to_nuclei: Array, to_electrons: Array, nuclei: Array, charges: Array
    ) -> Array:
        return self._hamiltonian.potential_energy(
            to_nuclei[..., None], to_electrons[..., None], nuclei, charges
        )

    def kinetic(self, log_psi: LogPsi, walker: Array, method: str) -> Array:
        kinetic = self._hamiltonian.local_kinetic_energy(
            lambda _params, positions, *_: log_psi(positions), laplacian_method=method
        )
        return kinetic(None, self._data(walker))


def default_backend() -> Backend:
    return FermiNetBackend() if ferminet_installed() else Builtin()
