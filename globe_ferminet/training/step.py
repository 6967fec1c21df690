"""One step of variational Monte Carlo on a minibatch of molecules."""

import dataclasses
import functools
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import threadpoolctl
from jaxtyping import Array

from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.moments import Moments, moments
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.networks.scope import Params
from globe_ferminet.optimisers.backward import walker_gradients
from globe_ferminet.optimisers.choice import UpdateSettings, make_optimiser
from globe_ferminet.optimisers.interface import Signal
from globe_ferminet.optimisers.schedule import Schedule
from globe_ferminet.optimisers.scores import Gradients, Scores, make_block
from globe_ferminet.optimisers.walker_weights import walker_weights
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.devices import SHARES, WHOLE, Program
from globe_ferminet.sampling.bucket_programs import Pool, Turn
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.sampling.ensemble import Ensemble, Visit, acceptance
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.training.penalties import Penalties, Samples, penalised


class StepReport(NamedTuple):
    molecules: list[int]
    moments: Moments
    accepted: np.ndarray
    updated: bool  # False if the change was not finite, and was dropped


class Stepper:
    def __init__(
        self, network: TrainableAnsatz, programs: WalkerPrograms, settings: UpdateSettings
    ) -> None:
        self.network, self.programs, self.settings = network, programs, settings
        plan, hardware = programs.plan, programs.hardware
        self.optimiser = make_optimiser(
            network.layouts(plan.shape), settings, plan.molecules_per_step * plan.walkers
        )
        self._thread_pools = threadpoolctl.ThreadpoolController()
        layout, packed = Gradients(SHARES, WHOLE), (settings.optimizer, plan.shape)
        self._backward = [
            programs.lane_program(self._gradients, ("backward", *packed), gives=layout)
            for _ in plan.buckets
        ]
        self._penalties = Penalties(programs, bool(settings.spin_energy))
        takes = WHOLE, WHOLE, [layout] * len(plan.buckets), WHOLE, WHOLE, WHOLE, WHOLE
        # The rate is an argument, so the schedule is no part of the compiled function.
        rule = dataclasses.replace(settings, iterations=0, cool_down=0, lr=Schedule())
        identity = "update", network, plan.shape, rule
        self._update = Program(self._apply_update, hardware, identity, donate=(0, 1), takes=takes)

    def init(self, params: Params) -> Any:
        with devices.precision(self.programs.hardware.dtype):
            return self.optimiser.init(params) if self.optimiser else {}

    def prepare(self, params: Params, state: Any, chains: Chains) -> None:
        """Starts to compile every function of a step."""
        ensemble = Ensemble(self.programs, params, chains)
        if not self.optimiser:
            ensemble.prepare()
            return

        def joined(x: Any) -> Any:
            shape = x.shape[0], self.programs.plan.walkers, *x.shape[2:]
            return jax.ShapeDtypeStruct(shape, x.dtype)

        visits = ensemble.prepare(lambda k, *args: self._backward[k].prepare(params, *args))
        gradients = [v.further._replace(own=jax.tree.map(joined, v.further.own)) for v in visits]
        energies = [joined(visit.energies) for visit in visits]
        numbers = self._numbers(ensemble, 0)
        samples = jax.tree.map(joined, self._penalties.sample(ensemble, only_prepare=True))
        self._update.prepare(params, state, gradients, energies, samples, *numbers)

    def step(
        self,
        params: Params,
        state: Any,
        chains: Chains,
        step: int,
        rng: np.random.Generator,
        time_left: float | None = None,
    ) -> tuple[Params, Any, StepReport]:
        """Takes one step, and moves the walkers in `chains`. `params` and `state` are donated."""
        ensemble = Ensemble(self.programs, params, chains, step)
        further = functools.partial(self.backward, params) if self.optimiser else None
        visits = ensemble.visit(rng, further=further)
        samples = self._penalties.sample(ensemble) if self.optimiser else None
        rate = self.settings.rate_at(step, time_left)
        # After the Cholesky factorisation, idle BLAS threads would spin on XLA's cores.
        with self._thread_pools.limit(limits=1, user_api="blas"):
            params, state, finite = self.update(ensemble, state, visits, rate, samples)
            small = [[visit._replace(further=None) for visit in lane] for lane in visits]
            visits, finite = jax.device_get((small, finite))  # the step's one wait for the devices
        accepted = acceptance(visits)
        found = moments(ensemble.checked(ensemble.joined_energies(visits)))
        chains.adapt_widths(
            ensemble.molecules, accepted, self.programs.settings.mcmc.adapt_frequency
        )
        chains.track_spread(ensemble.molecules, np.sqrt(found.variance))
        return params, state, StepReport(ensemble.molecules, found, accepted, bool(finite))

    def backward(self, params: Params, bucket: int, *visited: Any) -> Gradients:
        return self._backward[bucket](params, *visited)

    def update(
        self,
        ensemble: Ensemble,
        state: Any,
        visits: list[list[Visit]],
        rate: float,
        samples: list[Samples] | None = None,
    ) -> tuple[Params, Any, Any]:
        """The new parameters and state, and whether the change was finite. Needs `backward`."""
        if not self.optimiser:
            return ensemble.params, state, True
        own = self.programs.lanes.join([[v.further.own for v in lane] for lane in visits])
        gradients = [v.further._replace(own=x) for v, x in zip(visits[0], own, strict=True)]
        energies = ensemble.joined_energies(visits)
        more = samples or [{} for _ in energies], *self._numbers(ensemble, rate)
        return self._update(ensemble.params, state, gradients, energies, *more)

    def _numbers(self, ensemble: Ensemble, rate: float) -> list[np.ndarray]:
        values = ensemble.chains.spread_history(ensemble.molecules), rate
        return [np.asarray(value, self.programs.hardware.dtype) for value in values]

    def _gradients(self, params: Params, turn: Turn, pool: Pool, energies: Array) -> Gradients:
        assert self.optimiser
        # A failed walker has no weight, but its gradient must be finite: a sound one stands in.
        walkers, valid = turn.walkers(pool), jnp.isfinite(devices.own_share(energies))
        sound = walkers[jnp.arange(len(walkers)), valid.argmax(axis=1)]
        walkers = jnp.where(valid[..., None, None, None], walkers, sound[:, None])
        chunk, packing = self.programs.chunks(turn.systems.shape).backward, self.optimiser.packing
        with cpu_kernels(unroll=False):
            return walker_gradients(
                self.network, packing, chunk, params, turn.generated, turn.systems, walkers
            )

    def _apply_update(
        self,
        params: Params,
        state: Any,
        gradients: list[Gradients],
        by_bucket: list[Array],
        samples: list[Samples],
        spread_history: Array,
        rate: Array,
    ) -> tuple[Params, Any, Array]:
        assert self.optimiser
        energies = jnp.concatenate(by_bucket)
        valid = jnp.isfinite(energies)
        std = jnp.nan_to_num(jnp.std(energies, axis=1, ddof=1, where=valid))
        usual = (spread_history[0] + std) / (spread_history[1] + 1)
        spin_energy = self.settings.spin_energy
        losses = [penalised(*own, spin_energy) for own in zip(by_bucket, samples, strict=True)]
        signal = Signal(walker_weights(jnp.concatenate(losses), usual, self.settings), rate, std)
        scores = Scores(self.optimiser.packing, [*map(make_block, gradients)])
        with cpu_kernels(unroll=False):
            change, squared_length, new_state = self.optimiser.update(params, state, scores, signal)
        finite = jnp.isfinite(squared_length) & valid.any(axis=1).all()
        new = jax.tree.map(jnp.subtract, params, change), new_state
        params, state = jax.tree.map(lambda a, b: jnp.where(finite, a, b), new, (params, state))
        return params, state, finite
