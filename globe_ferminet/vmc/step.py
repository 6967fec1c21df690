"""One step of variational Monte Carlo on a minibatch of molecules."""

import dataclasses
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jaxtyping import Array

from globe_ferminet.networks.kernels import cpu_kernels
from globe_ferminet.networks.network import Network
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import System
from globe_ferminet.vmc import devices, optimisers
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.devices import Program
from globe_ferminet.vmc.engine import Batch, Engine
from globe_ferminet.vmc.gradient import GradientOptions, walker_weights
from globe_ferminet.vmc.optimisers import (
    AdamOptions,
    CgOptions,
    KfacOptions,
    Optimiser,
    Signal,
    SpringOptions,
)
from globe_ferminet.vmc.scores import compute_scores
from globe_ferminet.vmc.statistics import Moments, moments

DEFAULT_RATES = {"spring": 0.1, "cg": 0.1, "kfac": 0.05, "adam": 2e-3, "lamb": 2e-3, "none": 0.0}


@dataclasses.dataclass(frozen=True)
class Schedule:
    rate: float = 0.0  # 0 takes the optimiser's default
    delay: float = 300.0
    decay: float = 1.0

    def at(self, step: int, default: float = 0.0) -> float:
        return (self.rate or default) / (1 + step / self.delay) ** self.decay


@dataclasses.dataclass(frozen=True)
class OptimiserOptions(GradientOptions):
    optimizer: str = "spring"
    lr: Schedule = Schedule()
    spring: SpringOptions = SpringOptions()
    cg: CgOptions = CgOptions()
    kfac: KfacOptions = KfacOptions()
    adam: AdamOptions = AdamOptions()


class StepReport(NamedTuple):
    molecules: list[int]
    moments: Moments
    accepted: np.ndarray
    updated: bool  # False if the change was not finite, and was dropped


def make_optimiser(network: Network, engine: Engine, options: OptimiserOptions) -> Optimiser | None:
    layouts = network.layouts(engine.plan.shape)
    match options.optimizer:
        case "none":
            return None
        case "spring":
            return optimisers.make_spring(layouts, options.spring)
        case "cg":
            return optimisers.make_cg(layouts, options.cg)
        case "kfac":
            from globe_ferminet.vmc.kfac import make_kfac  # kfac-jax takes a second to import

            samples = engine.plan.molecules_per_step * engine.plan.walkers
            return make_kfac(layouts, options.kfac, samples)
    return optimisers.make_first_order(layouts, options.optimizer, options.adam)


class Stepper:
    def __init__(self, network: Network, engine: Engine, options: OptimiserOptions) -> None:
        self.network, self.engine, self.options = network, engine, options
        self.optimiser = make_optimiser(network, engine, options)
        self._thread_pools = threadpoolctl.ThreadpoolController()
        self._update = Program(self._apply_update, engine.hardware, donate=(0, 1))

    def init(self, params: Params) -> Any:
        with devices.precision(self.engine.hardware.dtype):
            return self.optimiser.init(params) if self.optimiser else {}

    def prepare(self, params: Params, state: Any, chains: Chains) -> None:
        """Starts to compile every program."""
        batch = self.engine.batch(0)
        if self.optimiser:
            walkers = chains.walkers[batch.molecules]
            signal = self._signal(walkers[..., 0, 0, 0], 0, np.zeros(len(walkers)))
            self._update.prepare(params, state, batch.systems, walkers, signal)
        self.engine.prepare(params, chains)

    def step(
        self, params: Params, state: Any, chains: Chains, step: int, rng: np.random.Generator
    ) -> tuple[Params, Any, StepReport]:
        """Uses up `params` and `state`, and moves the walkers in `chains`."""
        batch = self.engine.batch(step)
        generated = self.engine.generate(params, batch)
        accepted = self.engine.move(params, generated, batch, chains, rng)
        chains.adapt_widths(batch.molecules, accepted, self.engine.options.mcmc.adapt_frequency)
        energies = self.engine.energies(params, generated, batch, chains)
        params, state, updated = self.update(params, state, batch, chains, energies, step)
        return params, state, StepReport(batch.molecules, moments(energies), accepted, updated)

    def update(
        self,
        params: Params,
        state: Any,
        batch: Batch,
        chains: Chains,
        energies: np.ndarray,
        step: int,
    ) -> tuple[Params, Any, bool]:
        if not self.optimiser:
            return params, state, True
        if np.isnan(energies).all(axis=1).any():
            return params, state, False
        spread = np.sqrt(moments(energies).variance)
        weights = walker_weights(
            energies, chains.track_spread(batch.molecules, spread), self.options
        )
        rate = self.options.lr.at(step, DEFAULT_RATES[self.options.optimizer])
        signal = self._signal(weights, rate, spread)
        # After the Cholesky factorisation, idle BLAS threads would spin on XLA's cores.
        with self._thread_pools.limit(limits=1, user_api="blas"):
            params, state, finite = self._update(
                params, state, batch.systems, chains.walkers[batch.molecules], signal
            )
            return params, state, bool(finite)

    def _signal(self, *values: Any) -> Signal:
        arrays: list[Any] = [np.asarray(value, self.engine.hardware.dtype) for value in values]
        return Signal(*arrays)

    def _apply_update(
        self, params: Params, state: Any, systems: System, walkers: Array, signal: Signal
    ) -> tuple[Params, Any, Array]:
        assert self.optimiser
        chunk = self.engine.chunks(systems.shape).forward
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
