"""Fits the network's orbitals to localised Hartree-Fock orbitals, on Hartree-Fock samples."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.constraints import Count, Fraction, NonNegative
from globe_ferminet.laplacian.hints import cpu_kernels, stored
from globe_ferminet.mean_field.localised.hartree_fock import HartreeFock
from globe_ferminet.networks.ansatz import PretrainableAnsatz
from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import System
from globe_ferminet.optimisers.interface import add_scaled, zeros_like
from globe_ferminet.optimisers.schedule import Schedule, cooling, timed_cooling
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.buckets import Bucket, Plan
from globe_ferminet.parallel.chunking import chunked_map
from globe_ferminet.parallel.devices import Program
from globe_ferminet.parallel.hosts import from_first_host
from globe_ferminet.parallel.lanes import Lanes, choose_lanes
from globe_ferminet.pretraining import gaussians, lamb
from globe_ferminet.pretraining.gaussians import Orbitals
from globe_ferminet.pretraining.loss import (
    fitting_points,
    moment_penalty,
    orbital_loss,
    put_in_cores,
)
from globe_ferminet.sampling.bucket_programs import Pool
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.sampling.walker_programs import WalkerPrograms, generate_batch, wave_params

_ADAPT_EVERY = 5  # moves


@dataclasses.dataclass(frozen=True)
class PretrainSchedule(Schedule):
    rate: float = 5e-3
    delay: float = 1000.0
    decay: NonNegative = 0.0


@dataclasses.dataclass(frozen=True)
class PretrainSettings:
    iterations: Count = 1000
    basis: str = "sto-6g"
    batch_size: Count = 0  # 0 takes the training's
    core_share: Fraction = 0.0
    regulariser: NonNegative = 1e-6
    lr: PretrainSchedule = PretrainSchedule()
    cool_down: NonNegative = 0.3  # share of the steps

    def rate_at(self, step: int, time_left: float | None = None) -> float:
        """The learning rate. LAMB's steps do not shrink at a minimum, so the rate must fall."""
        by_time = 1 if time_left is None else timed_cooling(time_left, self.cool_down)
        return self.lr.at(step) * min(cooling(step, self.iterations, self.cool_down), by_time)


class Draw(NamedTuple):
    """What one lane needs to sample the G molecules of a step."""

    targets: Orbitals  # of the whole set
    molecules: Any  # (G,)
    systems: System
    keys: Any  # (G, walkers, 2)

    def own(self, pool: Pool) -> tuple[Orbitals, System, Array, Array]:
        """The targets, systems, walkers and keys of this step and device."""
        targets, walkers = jax.tree.map(lambda x: x[self.molecules], (self.targets, pool))
        return targets, self.systems, devices.own_share(walkers), devices.own_share(self.keys)


class Pretrainer:
    """The compiled functions of pretraining, with all molecules at the shape that covers them."""

    def __init__(
        self, network: PretrainableAnsatz, programs: WalkerPrograms, settings: PretrainSettings
    ) -> None:
        self.network, self.programs, self.settings = network, programs, settings
        plan, hardware = programs.plan, programs.hardware
        together = plan.molecules_per_step
        wanted = min(settings.batch_size // together or plan.walkers, plan.walkers)
        parts = choose_lanes(wanted, hardware.mesh.size).parts
        share = math.ceil(wanted / (parts * hardware.mesh.size))
        self._limit = max(programs.chunks(plan.shape).backward // together, 1)
        self._chunks = math.ceil(share / self._limit)
        self.walkers = share // self._chunks * self._chunks * parts * hardware.mesh.size
        self._lanes = Lanes(parts, self.walkers)
        everyone = Bucket(plan.shape, tuple(range(len(programs.structures))), together)
        self._plan = Plan((everyone,), self.walkers)
        groups = lamb.trust_groups(
            {k: v for part in network.layouts(plan.shape) for k, v in part.params.items()}
        )
        self._group_count, self._groups = int(groups.max()) + 1, hardware.put(groups)
        generate = functools.partial(generate_batch, network)
        self._generate = Program(generate, hardware, ("generate to fit", network))
        self._move = programs.lane_program(self._move_walkers, "move to fit", donate=(1,))
        loss = "loss", settings.core_share, self._chunks
        self._gradient = programs.lane_program(self._loss_and_gradient, loss)
        fit = "fit", network, settings.regulariser
        self._fit = Program(self._fit_once, hardware, fit, donate=(0, 1))

    def init(self) -> Any:
        flat = jax.ShapeDtypeStruct(self._groups.shape, self.programs.hardware.dtype)
        with devices.precision(flat.dtype):
            return zeros_like(jax.eval_shape(lamb.ADAM.init, flat))

    def tabulate(self, targets: Sequence[HartreeFock]) -> Orbitals:
        """The first process's targets. Another's SCF may have found other signs or states."""
        hardware = self.programs.hardware
        tables = gaussians.tabulate(targets, self._plan.shape, hardware.dtype)
        return hardware.put(from_first_host(tables))

    def prepare(self, params: Params, state: Any, chains: Chains, targets: Orbitals) -> None:
        draw = self._draws(targets, 0, np.random.default_rng(0))[0]
        [pool] = chains.on_devices(self._plan, self._lanes, self.programs.hardware)[0]
        self._move.prepare(draw, pool, self._widths(chains, draw))
        generated = self._generate.prepare(params, draw.systems)
        parts = [self._gradient.prepare(wave_params(params), generated, draw, pool)]
        rate = self.programs.hardware.dtype.type(0)
        self._fit.prepare(
            params, state, self._groups, draw.systems, parts * self._lanes.parts, rate
        )

    def move(self, targets: Orbitals, step: int, chains: Chains, rng: np.random.Generator) -> None:
        draws = self._draws(targets, step, rng)
        accepted = [share for share, _ in self._visit(draws, chains)]
        chains.adapt_widths(draws[0].molecules, np.mean(accepted, axis=0), _ADAPT_EVERY)

    def step(
        self,
        params: Params,
        state: Any,
        chains: Chains,
        targets: Orbitals,
        step: int,
        rng: np.random.Generator,
        time_left: float | None = None,
    ) -> tuple[Params, Any, float]:
        draws = self._draws(targets, step, rng)
        systems, rate = draws[0].systems, self.settings.rate_at(step, time_left)
        wave_function = wave_params(params), self._generate(params, systems)
        accepted, parts = zip(*self._visit(draws, chains, wave_function), strict=True)
        params, state, loss = self._fit(
            params, state, self._groups, systems, [*parts], self.programs.hardware.dtype.type(rate)
        )
        accepted, loss = jax.device_get((accepted, loss))
        chains.adapt_widths(draws[0].molecules, np.mean(accepted, axis=0), _ADAPT_EVERY)
        return params, state, float(loss)

    def _draws(self, targets: Orbitals, step: int, rng: np.random.Generator) -> list[Draw]:
        """Each lane's inputs. Every walker has its own key, so lanes and devices change nothing."""
        batch = self.programs.batch(step)
        keys = rng.integers(2**32, size=(len(batch.molecules), self.walkers, 2), dtype=np.uint32)
        molecules = np.array(batch.molecules, np.int32)
        return [Draw(targets, molecules, batch.systems, own) for own in self._lanes.split(keys)]

    def _widths(self, chains: Chains, draw: Draw) -> np.ndarray:
        return chains.width[draw.molecules].astype(self.programs.hardware.dtype)

    def _visit(self, draws: list[Draw], chains: Chains, wave_function: Any = None) -> list[Any]:
        """Each lane's acceptance after a move, and its loss and gradient if asked for."""

        def on_lane(draw: Draw, pools: list[Pool]) -> Any:
            pools[0], accepted = self._move(draw, pools[0], self._widths(chains, draw))
            return accepted, wave_function and self._gradient(*wave_function, draw, pools[0])

        pools = chains.on_devices(self._plan, self._lanes, self.programs.hardware)
        return self._lanes.map(on_lane, draws, pools)

    def _move_walkers(self, draw: Draw, pool: Pool, widths: Array) -> tuple[Pool, Array]:
        def one_molecule(
            target: Orbitals, system: System, x: Array, keys: Array, width: Array
        ) -> Any:
            move = functools.partial(gaussians.move_on_hartree_fock, target, system, width)
            return chunked_map(move, self._limit, x, keys)

        with cpu_kernels():
            walkers, accepted = devices.gather(jax.vmap(one_molecule)(*draw.own(pool), widths))
        return pool.at[draw.molecules].set(walkers), accepted.mean(axis=1, dtype=pool.dtype)

    def _loss_and_gradient(self, params: Params, generated: Params, draw: Draw, pool: Pool) -> Any:
        """The loss, and its gradient with respect to `params` and `generated`."""
        targets, systems, walkers, keys = draw.own(pool)

        def walker_loss(
            params: Params,
            generated: Params,
            target: Orbitals,
            system: System,
            x: Array,
            key: Array,
        ) -> Array:
            core_key, twin_key = jax.random.split(jax.random.fold_in(key, 2))
            x = put_in_cores(system, x, self.settings.core_share, core_key)
            twins = stored(fitting_points(x, twin_key))
            values = jax.vmap(functools.partial(gaussians.orbital_values, target, system))(twins)
            return orbital_loss(self.network, params, generated, system, twins, stored(values))

        def chunk_loss(params: Params, generated: Params, walkers: Array, keys: Array) -> Array:
            over_walkers = jax.vmap(
                jax.jit(functools.partial(walker_loss, params)), (None, None, None, 0, 0)
            )
            return jax.vmap(over_walkers)(generated, targets, systems, walkers, keys).mean()

        def accumulate(total: Any, chunk: Any) -> tuple[Any, None]:
            part = jax.value_and_grad(chunk_loss, (0, 1))(params, generated, *chunk)
            return add_scaled(total, 1 / self._chunks, part), None

        chunks = [jnp.stack(jnp.split(x, self._chunks, 1)) for x in (walkers, keys)]
        zero = jnp.zeros((), pool.dtype), jax.tree.map(jnp.zeros_like, (params, generated))
        with cpu_kernels(unroll=False):
            return devices.average(jax.lax.scan(accumulate, zero, chunks)[0])

    def _fit_once(
        self, params: Params, state: Any, groups: Array, systems: System, parts: Any, rate: Array
    ) -> tuple[Params, Any, Array]:
        def generate(params: Params) -> tuple[Params, Array]:
            generated = generate_batch(self.network, params, systems)
            penalty = moment_penalty(self.network.specs, generated, systems)
            return generated, self.settings.regulariser * penalty

        loss, (own, cotangent) = jax.tree.map(lambda *x: sum(x) / len(x), *parts)
        with cpu_kernels(unroll=False):
            gradient = jax.vjp(generate, params)[1]((cotangent, jnp.ones_like(loss)))[0] | own
        params, state, finite = lamb.lamb_step(
            params, state, gradient, groups, self._group_count, rate
        )
        return params, state, jnp.where(finite, loss, jnp.nan)
