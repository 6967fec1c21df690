"""The penalties in the loss: α S_ij² against each lower state, and ω ⟨S²⟩.

Each becomes a term of the local energy, so the optimisers know nothing of them. The overlap's
follows Entwistle and others (2023), and moves only the upper state.
"""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.chemistry.states import state_count
from globe_ferminet.hamiltonian import overlaps
from globe_ferminet.hamiltonian.spin import exchange_sums
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import System
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.sampling.bucket_programs import Pool, Turn
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.sampling.walker_programs import WalkerPrograms

# α over the gap. Below 1 the upper state falls into the lower, and 2 leaves He an overlap of 0.02.
_STIFFNESS = 4.0

Samples = dict[str, Any]  # of one bucket, each with molecules and walkers as its first axes


def overlap_terms(v: Float[Array, "S B S"], strengths: Float[Array, "S S"]) -> Float[Array, "S B"]:
    """Σ_{i<j} α_ij S_ij ψ_i / ψ_j at the walkers of each state j, for normalised states.

    Each walker takes S_ij from all the others. With its own sample in it, the step would also
    shrink the estimate's variance, and leave a true overlap of order one over the walkers.
    """
    products = jnp.nanmean(v[..., None] * v[..., None, :], axis=1)
    norms = overlaps.norms(products)
    normalised = v / jnp.sqrt(norms)
    own = jnp.diagonal(normalised, axis1=0, axis2=2).T[..., None]
    shares = norms[:, None, None] * own * normalised  # of S_ij, by j, walker and i
    excess = (shares - jnp.nanmean(shares, axis=1, keepdims=True)) / (v.shape[1] - 1)
    others = overlaps.elements(norms, products)[:, None] - excess
    return jnp.sum(jnp.triu(strengths, 1).T[:, None] * others * normalised / own, axis=-1)


def strengths(energies: Float[Array, "S B"]) -> Float[Array, "S S"]:
    """The penalty strengths α_ij. The scatter of E_L replaces a gap that is smaller than it."""
    means = jnp.nanmedian(energies, axis=1)
    scatter = jnp.nanmean(jnp.abs(energies - means[:, None]), axis=1)
    return _STIFFNESS * jnp.maximum(jnp.abs(means - means[:, None]), scatter + scatter[:, None])


def penalised(energies: Float[Array, "G B"], samples: Samples, spin_energy: float) -> Array:
    """The local energies of one bucket, with the penalties' terms."""
    total = energies
    if "amplitudes" in samples:
        states = samples["amplitudes"].shape[-1]
        by_molecule = jnp.where(jnp.isfinite(energies), energies, jnp.nan)
        by_molecule = by_molecule.reshape(-1, states, energies.shape[1])
        v = samples["amplitudes"].reshape(*by_molecule.shape, states)
        total += jax.vmap(overlap_terms)(v, jax.vmap(strengths)(by_molecule)).reshape(total.shape)
    return total - spin_energy * samples["exchanges"] if "exchanges" in samples else total


class Penalties:
    """Measures at the walkers what `penalised` needs."""

    def __init__(self, programs: WalkerPrograms, spin: bool) -> None:
        self._programs, self._spin = programs, spin
        self._states = state_count(one.molecule for one in programs.structures)
        identity = "penalties", self._states, spin
        self._compiled = [programs.lane_program(self._sample, identity) for _ in programs.buckets]

    def sample(self, ensemble: Ensemble, only_prepare: bool = False) -> list[Samples]:
        """Each bucket's samples. `only_prepare` starts to compile, and gives a lane's shapes."""
        if not (self._spin or self._states > 1):
            return [{} for _ in self._compiled]

        def on_bucket(k: int, turn: Turn, pool: Pool, _keys: Any) -> Samples:
            return (self._compiled[k].prepare if only_prepare else self._compiled[k])(turn, pool)

        by_lane = ensemble.on_walkers(on_bucket, np.random.default_rng(0))
        return by_lane[0] if only_prepare else self._programs.lanes.join(by_lane)

    def _sample(self, turn: Turn, pool: Pool) -> Samples:
        chunk, count = self._programs.chunks(turn.systems.shape).forward, self._states
        psi_of = functools.partial(Psi, self._programs.network, turn.params)
        walkers, functions, samples = turn.walkers(pool), (turn.generated, turn.systems), {}

        def at_walkers(generated: Params, system: System, x: Array) -> Any:
            with cpu_kernels():
                return chunked_map(psi_of(generated, system), chunk, x)

        def exchanges(generated: Params, system: System, x: Array) -> Array:
            return exchange_sums(psi_of(generated, system), system, x.reshape(len(x), -1, 3), chunk)

        if count > 1:
            member, state = np.divmod(np.arange(len(walkers) * count), count)
            others = jax.tree.map(lambda x: x[member - member % count + state], functions)
            found = chunked_map(at_walkers, 1, *others, walkers[member])
            signs, logs = (x.reshape(len(walkers), count, -1).swapaxes(1, 2) for x in found)
            samples["amplitudes"] = overlaps.amplitudes(signs, logs)
        if self._spin:
            samples["exchanges"] = chunked_map(exchanges, 1, *functions, walkers)
        return jax.tree.map(devices.gather, samples)
