"""The compiled moves and local energies of the molecules that share one shape."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
from jaxtyping import Array, Float, Int

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.networks.ansatz import Ansatz
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import System
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import Chunks, chunked_map, molecules_at_once
from globe_ferminet.parallel.devices import Program
from globe_ferminet.vmc.backend import Backend
from globe_ferminet.vmc.local_energy import local_energy, usable_laplacian
from globe_ferminet.vmc.pseudopotential import QuadratureSettings, pseudopotential_energies
from globe_ferminet.vmc.sampling import SamplerSettings, move_walkers

Pool = Float[Array, "members B 2 n 3"]


@dataclasses.dataclass(frozen=True)
class WalkerSettings:
    mcmc: SamplerSettings = SamplerSettings()
    laplacian: str = "forward"
    max_vmap_batch_size: int = 0
    quadrature: QuadratureSettings = QuadratureSettings()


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
        molecules: Sequence[Molecule],
        backend: Backend,
        settings: WalkerSettings,
        chunks: Chunks,
        program: Callable[..., Program],
    ) -> None:
        self._network, self._backend, self._settings = network, backend, settings
        self._chunks, self.quadrature = chunks, settings.quadrature.suited_to(molecules)
        self.move = program(self._move, ("move", settings.mcmc.kinds_of_moves), donate=(1,))
        self._coulomb = program(self._coulomb_energies, ("coulomb", settings.laplacian))
        pseudo = any(molecule.pseudopotentials for molecule in molecules)
        self._pseudo = (
            program(self._add_pseudopotentials, ("pseudo", self.quadrature)) if pseudo else None
        )
        self.quadrature_points = pseudo * (1 + self.quadrature.points * self.quadrature.spheres)

    def prepare(self, turn: Turn, pool: Pool, keys: Any, widths: Any, moves: Any) -> Any:
        """Starts to compile. Returns the shape of the energies."""
        self.move.prepare(turn, pool, keys, widths, moves)
        energies = self._coulomb.prepare(turn, pool)
        if self._pseudo:
            self._pseudo.prepare(turn, pool, keys, energies)
        return energies

    def energies(self, turn: Turn, pool: Pool, keys: Any) -> Float[Array, "G B"]:
        energies = self._coulomb(turn, pool)
        return self._pseudo(turn, pool, keys, energies) if self._pseudo else energies

    def _over_molecules(
        self, function: Callable[..., Any], chunk: int, turn: Turn, pool: Pool, *more: Array
    ) -> Any:
        def one_molecule(generated: Params, system: System, *args: Array) -> Any:
            scope = Scope(turn.params)
            log_psi = functools.partial(self._network.log_psi, scope, generated, system)
            return function(log_psi, system, *args)

        walkers = turn.walkers(pool)
        at_once = molecules_at_once(chunk, walkers.shape[1])
        return chunked_map(one_molecule, at_once, turn.generated, turn.systems, walkers, *more)

    def _move(
        self, turn: Turn, pool: Pool, keys: Array, widths: Array, moves: Array
    ) -> tuple[Pool, Float[Array, " G"]]:
        """The pool after its moves, and each molecule's acceptance."""
        chunk = self._chunks.forward

        def move(log_psi: Any, system: System, walkers: Array, key: Array, width: Array) -> Any:
            key = jax.random.fold_in(key, jax.lax.axis_index(devices.AXIS))
            sampler = self._backend, self._settings.mcmc, lambda x: log_psi(x)[1], chunk
            return move_walkers(*sampler, system, walkers, key, width, moves)

        walkers, accepted = self._over_molecules(move, chunk, turn, pool, keys, widths)
        return pool.at[turn.members].set(devices.gather(walkers)), devices.average(accepted)

    def _coulomb_energies(self, turn: Turn, pool: Pool) -> Float[Array, "G B"]:
        chunk, method = (
            self._chunks.laplacian,
            usable_laplacian(self._network, self._settings.laplacian),
        )

        def energies(log_psi: Any, system: System, walkers: Array) -> Array:
            return chunked_map(
                lambda x: local_energy(self._backend, log_psi, system, x, method), chunk, walkers
            )

        return devices.gather(self._over_molecules(energies, chunk, turn, pool))

    def _add_pseudopotentials(
        self, turn: Turn, pool: Pool, keys: Array, energies: Array
    ) -> Float[Array, "G B"]:
        chunk = self._chunks.forward

        def terms(log_psi: Any, system: System, walkers: Array, keys: Array) -> Array:
            pairs = self._network.pair_sums(Scope(turn.params), system)
            return pseudopotential_energies(
                log_psi, system, walkers, self.quadrature, keys, chunk, pairs
            )

        keys = walker_keys(keys, pool)
        return energies + devices.gather(self._over_molecules(terms, chunk, turn, pool, keys))
