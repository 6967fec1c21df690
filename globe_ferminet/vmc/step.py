"""One step of variational Monte Carlo on a minibatch of molecules."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jaxtyping import Array

from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.networks.network import Network
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import System
from globe_ferminet.optimisers.choice import UpdateSettings, make_optimiser
from globe_ferminet.optimisers.interface import Signal
from globe_ferminet.optimisers.scores import compute_scores
from globe_ferminet.optimisers.walker_weights import walker_weights
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.devices import Program
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.statistics import Moments, moments
from globe_ferminet.vmc.walker_programs import Batch, WalkerPrograms


class StepReport(NamedTuple):
    molecules: list[int]
    moments: Moments
    accepted: np.ndarray
    updated: bool  # False if the change was not finite, and was dropped


class Stepper:
    def __init__(
        self, network: Network, programs: WalkerPrograms, settings: UpdateSettings
    ) -> None:
        self.network, self.programs, self.settings = network, programs, settings
        plan = programs.plan
        self.optimiser = make_optimiser(
            network.layouts(plan.shape), settings, plan.molecules_per_step * plan.walkers
        )
        self._thread_pools = threadpoolctl.ThreadpoolController()
        self._update = Program(self._apply_update, programs.hardware, donate=(0, 1))

    def init(self, params: Params) -> Any:
        with devices.precision(self.programs.hardware.dtype):
            return self.optimiser.init(params) if self.optimiser else {}

    def prepare(self, params: Params, state: Any, chains: Chains) -> None:
        """Starts to compile every program."""
        batch = self.programs.batch(0)
        if self.optimiser:
            walkers = chains.walkers[batch.molecules]
            signal = self._signal(walkers[..., 0, 0, 0], 0, np.zeros(len(walkers)))
            self._update.prepare(params, state, batch.systems, walkers, signal)
        self.programs.prepare(params, chains)

    def step(
        self,
        params: Params,
        state: Any,
        chains: Chains,
        step: int,
        rng: np.random.Generator,
        time_left: float | None = None,
    ) -> tuple[Params, Any, StepReport]:
        """Uses up `params` and `state`, and moves the walkers in `chains`."""
        batch = self.programs.batch(step)
        generated = self.programs.generate(params, batch)
        accepted = self.programs.move(params, generated, batch, chains, rng)
        chains.adapt_widths(batch.molecules, accepted, self.programs.settings.mcmc.adapt_frequency)
        energies = self.programs.energies(params, generated, batch, chains, rng)
        params, state, updated = self.update(
            params, state, batch, chains, energies, step, time_left
        )
        return params, state, StepReport(batch.molecules, moments(energies), accepted, updated)

    def update(
        self,
        params: Params,
        state: Any,
        batch: Batch,
        chains: Chains,
        energies: np.ndarray,
        step: int,
        time_left: float | None = None,
    ) -> tuple[Params, Any, bool]:
        if not self.optimiser:
            return params, state, True
        if np.isnan(energies).all(axis=1).any():
            return params, state, False
        spread = np.sqrt(moments(energies).variance)
        weights = walker_weights(
            energies, chains.track_spread(batch.molecules, spread), self.settings
        )
        signal = self._signal(weights, self.settings.rate_at(step, time_left), spread)
        # After the Cholesky factorisation, idle BLAS threads would spin on XLA's cores.
        with self._thread_pools.limit(limits=1, user_api="blas"):
            params, state, finite = self._update(
                params, state, batch.systems, chains.walkers[batch.molecules], signal
            )
            return params, state, bool(finite)

    def _signal(self, *values: Any) -> Signal:
        arrays: list[Any] = [np.asarray(value, self.programs.hardware.dtype) for value in values]
        return Signal(*arrays)

    def _apply_update(
        self, params: Params, state: Any, systems: System, walkers: Array, signal: Signal
    ) -> tuple[Params, Any, Array]:
        assert self.optimiser
        chunk = self.programs.chunks(systems.shape).forward
        walkers = devices.own_share(walkers)
        with cpu_kernels(unroll=False):
            scores = compute_scores(
                self.network, self.optimiser.packing, chunk, params, systems, walkers
            )
            change, squared_length, new_state = self.optimiser.update(params, state, scores, signal)
        finite = jnp.isfinite(squared_length)
        new = jax.tree.map(jnp.subtract, params, change), new_state
        params, state = jax.tree.map(lambda a, b: jnp.where(finite, a, b), new, (params, state))
        return params, state, finite
