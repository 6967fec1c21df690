"""Fits the network's orbitals to localised Hartree-Fock orbitals, on Hartree-Fock samples."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array

from globe_ferminet.constraints import Count, Fraction, NonNegative
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.networks.network import Network
from globe_ferminet.networks.scope import Params, ParamSpec
from globe_ferminet.networks.system import System, pad_to
from globe_ferminet.optimisers.interface import add_scaled, zeros_like
from globe_ferminet.optimisers.schedule import Schedule, cooling, timed_cooling
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.devices import Program
from globe_ferminet.pretraining.hartree_fock import HartreeFock
from globe_ferminet.pretraining.loss import (
    fitting_points,
    moment_penalty,
    orbital_loss,
    put_in_cores,
)
from globe_ferminet.vmc.chains import Chains
from globe_ferminet.vmc.walker_programs import WalkerPrograms, generate_batch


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
        """LAMB's steps do not shrink near a minimum, so only the rate can end their noise."""
        by_time = 1 if time_left is None else timed_cooling(time_left, self.cool_down)
        return self.lr.at(step) * min(cooling(step, self.iterations, self.cool_down), by_time)


def move_on_hartree_fock(
    target: HartreeFock, walkers: np.ndarray, width: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A Metropolis step whose moves shrink near a nucleus. Also returns its acceptance."""
    structure = target.structure

    def widths(x: np.ndarray) -> np.ndarray:
        nearest = np.linalg.norm(x[..., None, :] - structure.coords, axis=-1).min(axis=-1)
        return width * (nearest[..., None] + 0.1)

    noise = rng.standard_normal(walkers.shape) * structure.occupied[..., None]
    forward = widths(walkers)
    proposal = walkers + forward * noise
    shrink = forward / widths(proposal)
    old, new = target.orbitals(walkers), target.orbitals(proposal)
    with np.errstate(invalid="ignore"):  # both determinants can vanish at the start
        log_ratio = 2 * (target.log_abs(new) - target.log_abs(old))
    log_ratio += np.sum(np.log(shrink) + noise**2 * (1 - shrink**2) / 2, axis=(1, 2, 3))
    accept: np.ndarray = (np.log(rng.random(len(walkers))) < log_ratio)[:, None, None, None]
    return np.where(accept, proposal, walkers), accept.mean()


def trust_groups(specs: dict[str, ParamSpec]) -> np.ndarray:
    """LAMB's groups in the flattened parameters: each matrix, and each row of a table or scale.

    Group 0 holds the rest, which take plain Adam steps.
    """
    groups, used = [], 1
    for _, spec in sorted(specs.items()):
        size = math.prod(spec.shape)
        if spec.role == "plain":
            groups.append(np.zeros(size, np.int32))
            continue
        length = math.prod(spec.shape[-2:] if spec.role == "matrix" else spec.shape[-1:])
        groups.append(used + np.arange(size, dtype=np.int32) // length)
        used += size // length
    return np.concatenate(groups)


class Pretrainer:
    """LAMB on the flattened parameters, which compiles much faster than one update per tensor."""

    def __init__(
        self, network: Network, programs: WalkerPrograms, settings: PretrainSettings
    ) -> None:
        self.network, self.programs, self.settings = network, programs, settings
        plan, device_count = programs.plan, programs.hardware.mesh.size
        wanted = settings.batch_size // plan.molecules_per_step or plan.walkers
        per_device = math.ceil(min(wanted, plan.walkers) / device_count)
        limit = max(programs.chunks(plan.shape).forward // plan.molecules_per_step, 1)
        self._chunks = math.ceil(per_device / limit)
        self.walkers = per_device // self._chunks * self._chunks * device_count
        groups = trust_groups(
            {k: v for part in network.layouts(plan.shape) for k, v in part.params.items()}
        )
        self._group_count = int(groups.max()) + 1
        self._groups = programs.hardware.put(groups)
        self._adam = optax.chain(optax.clip_by_global_norm(1.0), optax.scale_by_adam())
        self._fit = Program(self._fit_once, programs.hardware, donate=(0, 1))

    def init(self) -> Any:
        flat = jax.ShapeDtypeStruct(self._groups.shape, self.programs.hardware.dtype)
        with devices.precision(flat.dtype):
            return zeros_like(jax.eval_shape(self._adam.init, flat))

    def prepare(self, params: Params, state: Any, chains: Chains) -> None:
        batch = self.programs.batch(0)
        walkers = fitting_points(chains.walkers[batch.molecules], np.random.default_rng(0))
        targets = np.zeros((*walkers.shape[:-1], walkers.shape[-2]), walkers.dtype)
        self._fit.prepare(
            params, state, self._groups, batch.systems, walkers, targets, walkers.flat[0]
        )

    def move(
        self,
        targets: Sequence[HartreeFock],
        molecules: Sequence[int],
        chains: Chains,
        rng: np.random.Generator,
    ) -> None:
        for molecule in molecules:
            target = targets[molecule]
            walkers = chains.walkers[molecule, :, :, : len(target.structure.orbitals)]
            walkers[:], accepted = move_on_hartree_fock(
                target, walkers, chains.width[molecule], rng
            )
            chains.adapt_widths([molecule], np.array([accepted]), frequency=5)

    def step(
        self,
        params: Params,
        state: Any,
        chains: Chains,
        targets: Sequence[HartreeFock],
        step: int,
        rng: np.random.Generator,
        time_left: float | None = None,
    ) -> tuple[Params, Any, float]:
        batch = self.programs.batch(step)
        self.move(targets, batch.molecules, chains, rng)
        walkers = chains.walkers[batch.molecules]
        for row, molecule in enumerate(batch.molecules if self.settings.core_share else ()):
            nuclei = targets[molecule].structure.coords
            walkers[row] = put_in_cores(walkers[row], nuclei, self.settings.core_share, rng)
        walkers = fitting_points(walkers, rng)
        padded = []
        for molecule, points in zip(batch.molecules, walkers, strict=True):
            target = targets[molecule]
            values = target.orbitals(points[..., : len(target.structure.orbitals), :])
            padded.append(pad_to(values, (*points.shape[:-1], points.shape[-2])))
        orbitals = np.array(padded, walkers.dtype)
        rate = orbitals.dtype.type(self.settings.rate_at(step, time_left))
        params, state, loss = self._fit(
            params, state, self._groups, batch.systems, walkers, orbitals, rate
        )
        return params, state, float(loss)

    def _loss_and_gradient(
        self, params: Params, systems: System, walkers: Array, targets: Array
    ) -> Any:
        def generate(params: Params) -> tuple[Params, Array]:
            generated = generate_batch(self.network, params, systems)
            return generated, self.settings.regulariser * moment_penalty(
                self.network.specs, generated, systems
            )

        def chunk_loss(params: Params, generated: Params, walkers: Array, targets: Array) -> Array:
            over_walkers = jax.vmap(
                jax.jit(functools.partial(orbital_loss, self.network, params)), (None, None, 0, 0)
            )
            return jax.vmap(over_walkers)(generated, systems, walkers, targets).mean()

        own = {name: params[name] for name in self.network.layouts(systems.shape)[1].params}
        (generated, penalty), pull_back = jax.vjp(generate, params)

        def accumulate(total: Any, chunk: Any) -> tuple[Any, None]:
            part = jax.value_and_grad(chunk_loss, (0, 1))(own, generated, *chunk)
            return add_scaled(total, 1 / self._chunks, part), None

        chunks = [
            jnp.stack(jnp.split(devices.own_share(x), self._chunks, 1)) for x in (walkers, targets)
        ]
        zero = jax.tree.map(jnp.zeros_like, (penalty, (own, generated)))
        loss, (own_gradient, cotangent) = devices.average(jax.lax.scan(accumulate, zero, chunks)[0])
        return loss, pull_back((cotangent, jnp.ones_like(penalty)))[0] | own_gradient

    def _fit_once(
        self,
        params: Params,
        state: Any,
        groups: Array,
        systems: System,
        walkers: Array,
        targets: Array,
        rate: Array,
    ) -> tuple[Params, Any, Array]:
        with cpu_kernels(unroll=False):
            loss, gradient = self._loss_and_gradient(params, systems, walkers, targets)
        flat, unflatten = ravel_pytree(params)
        direction, new_state = self._adam.update(ravel_pytree(gradient)[0], state)
        weight, step = (
            jax.ops.segment_sum(x**2, groups, self._group_count) for x in (flat, direction)
        )
        # Uncapped, the ratio magnifies fading gradients, and Globe's weights grow exponentially.
        trust = jnp.where((weight > 0) & (weight < step), jnp.sqrt(weight / step), 1).at[0].set(1)
        new = flat - rate * trust[groups] * direction, new_state
        finite = jnp.isfinite(step.sum())
        flat, state = jax.tree.map(lambda a, b: jnp.where(finite, a, b), new, (flat, state))
        return unflatten(flat), state, jnp.where(finite, loss, jnp.nan)
