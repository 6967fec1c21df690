"""The compiled moves and local energies of the molecules that share one shape."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float, Int

from globe_ferminet.hamiltonian.local_energy import LocalEnergy
from globe_ferminet.hamiltonian.pseudopotential import QuadratureSettings
from globe_ferminet.networks.ansatz import Ansatz, Psi
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import Shape, System
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import Chunks, choose_chunks, chunked_map, molecules_at_once
from globe_ferminet.parallel.devices import Program
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.sampling.moves import SamplerSettings, move_walkers

Pool = Float[Array, "members B 2 n 3"]


@dataclasses.dataclass(frozen=True)
class WalkerSettings:
    mcmc: SamplerSettings = SamplerSettings()
    laplacian: str = "forward"
    max_vmap_batch_size: int = 0
    quadrature: QuadratureSettings = QuadratureSettings()

    def chunks(self, network: Ansatz, shape: Shape) -> Chunks:
        return choose_chunks(shape, network.width, self.max_vmap_batch_size)


class Turn(NamedTuple):
    """The wave functions of the G members of a bucket that a step takes."""

    params: Params  # without the generator's
    generated: Params
    systems: System
    members: Int[Array, " G"]  # their places in the pool
    own: Int[Array, " B"]  # `Lanes.own`

    def walkers(self, pool: Pool) -> Float[Array, "G b 2 n 3"]:
        """This device's share of the members' walkers."""
        return devices.own_share(pool[self.members][:, self.own])


def walker_keys(keys: Array, pool: Pool) -> Array:
    """From a key for each molecule, one for each of this device's walkers."""
    return devices.own_share(jax.vmap(lambda key: jax.random.split(key, pool.shape[1]))(keys))


class BucketPrograms:
    def __init__(
        self,
        network: Ansatz,
        energy: LocalEnergy,
        backend: Backend,
        mcmc: SamplerSettings,
        program: Callable[..., Program],
    ) -> None:
        self._network, self.energy, self._backend, self._mcmc = network, energy, backend, mcmc
        self.move = program(self._move, ("move", mcmc.kinds_of_moves), donate=(1,))
        # As two functions, the parts of the energy compile side by side.
        self._local = program(
            self._local_terms, ("local", energy.laplacian, bool(energy.quadrature))
        )
        self._nonlocal = program(self._add_nonlocal_terms, ("nonlocal", energy.quadrature))

    def prepare(self, turn: Turn, pool: Pool, keys: Any, widths: Any, moves: Any) -> Any:
        """Starts to compile. Returns the shape of the energies."""
        self.move.prepare(turn, pool, keys, widths, moves)
        energies = self._local.prepare(turn, pool)
        if self.energy.quadrature:
            self._nonlocal.prepare(turn, pool, keys, energies)
        return energies

    def energies(self, turn: Turn, pool: Pool, keys: Any) -> Float[Array, "G B"]:
        energies = self._local(turn, pool)
        return self._nonlocal(turn, pool, keys, energies) if self.energy.quadrature else energies

    def _over_molecules(
        self, function: Callable[..., Any], chunk: int, turn: Turn, pool: Pool, *more: Array
    ) -> Any:
        def one_molecule(generated: Params, system: System, *args: Array) -> Any:
            return function(Psi(self._network, turn.params, generated, system), *args)

        walkers = turn.walkers(pool)
        at_once = molecules_at_once(chunk, walkers.shape[1])
        return chunked_map(one_molecule, at_once, turn.generated, turn.systems, walkers, *more)

    def _move(
        self, turn: Turn, pool: Pool, keys: Array, widths: Array, moves: Array
    ) -> tuple[Pool, Float[Array, " G"]]:
        """The pool after its moves, and each molecule's acceptance."""
        chunk = self.energy.chunks.forward

        def move(psi: Psi, walkers: Array, key: Array, width: Array) -> Any:
            key = jax.random.fold_in(key, jax.lax.axis_index(devices.AXIS))
            sampler = self._backend, self._mcmc, lambda x: psi(x)[1], chunk
            return move_walkers(*sampler, psi.system, walkers, key, width, moves)

        walkers, accepted = self._over_molecules(move, chunk, turn, pool, keys, widths)
        return pool.at[turn.members].set(devices.gather(walkers)), devices.average(accepted)

    def _local_terms(self, turn: Turn, pool: Pool) -> Float[Array, "G B"]:
        terms, chunk = self.energy.local_terms, self.energy.chunks.laplacian
        return devices.gather(self._over_molecules(terms, chunk, turn, pool))

    def _add_nonlocal_terms(
        self, turn: Turn, pool: Pool, keys: Array, energies: Array
    ) -> Float[Array, "G B"]:
        terms, chunk = self.energy.nonlocal_terms, self.energy.chunks.forward
        keys = walker_keys(keys, pool)
        return energies + devices.gather(self._over_molecules(terms, chunk, turn, pool, keys))
