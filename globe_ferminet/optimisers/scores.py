"""The walkers-by-parameters matrix O of ∇ ln|ψ|, centred per molecule, and never built in full."""

import dataclasses
import functools
import operator
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import stored
from globe_ferminet.networks.network import Network
from globe_ferminet.networks.scope import Params, Scope, Tape, per_copy
from globe_ferminet.networks.system import System
from globe_ferminet.optimisers.packing import Packed, Packing, Stack
from globe_ferminet.parallel import devices
from globe_ferminet.parallel.chunking import chunked_map

Samples = Float[Array, "G B"]  # a number for every walker of every molecule, on all devices


def centre(x: Array) -> Array:
    return x - x.mean(axis=1, keepdims=True)


def _over_walkers(weights: Samples, x: Array) -> Array:
    """Each molecule's weighted sum. The spare row avoids XLA's slow vector-matrix product."""
    molecules = len(weights)
    rows = jnp.eye(molecules + 1, molecules, dtype=x.dtype)[..., None] * weights
    sums = rows.reshape(molecules + 1, -1) @ stored(x.reshape(weights.size, -1))
    return sums[:molecules].reshape(molecules, *x.shape[2:])


def _by_copy(x: Array) -> Array:
    """(..., copies, rows, features) as (copies, all rows, features)."""
    return jnp.moveaxis(x, -3, 0).reshape(x.shape[-3], -1, x.shape[-1])


@dataclasses.dataclass(frozen=True)
class Scores:
    """This device's b walkers of each of G molecules."""

    packing: Packing
    explicit: Float[Array, "G b P"]
    inputs: list[Array]  # per stack: (G, b, copies, rows, fan-in), without b if shared
    gradients: list[Array]  # per stack: (G, b, copies, rows, width)

    def layers(self) -> list[tuple[Stack, Array, Array]]:
        return list(zip(self.packing.stacks, self.inputs, self.gradients, strict=True))

    def times(self, vector: Packed) -> Samples:
        """O v."""
        result = jnp.sum(self.explicit * stored(vector[0]), axis=2)
        for (stack, x, dy), parts in zip(self.layers(), vector[1], strict=True):
            terms = map(per_copy, jax.lax.split(_by_copy(x), stack.fan_ins, axis=2), parts)
            change = functools.reduce(operator.add, terms)
            change = change.reshape(stack.copies, len(x), -1, stack.rows, stack.width)
            result += jnp.sum(dy * stored(jnp.moveaxis(change, 0, 2)), axis=(2, 3, 4))
        return centre(devices.gather(result))

    def weighted_sum(self, weights: Samples) -> Packed:
        """Oᵀ w."""
        weights = devices.own_share(centre(weights))
        sums = []
        for stack, x, dy in self.layers():
            dy = _over_walkers(weights, dy) if stack.shared else weights[..., None, None, None] * dy
            parts = jax.lax.split(_by_copy(x), stack.fan_ins, axis=2)
            sums.append([per_copy(part.swapaxes(1, 2), _by_copy(dy)) for part in parts])
        return devices.total((_over_walkers(weights, self.explicit).sum(axis=0), sums))


def compute_scores(
    network: Network,
    packing: Packing,
    chunk: int,
    params: Params,
    systems: System,
    walkers: Float[Array, "G b 2 n 3"],
) -> Scores:
    """One backward pass per walker, first through the wave function and then through Globe."""
    generator_layout, wave_layout = network.layouts(systems.shape)
    chunk = max(chunk // len(walkers), 1)  # the molecules are mapped together

    def taped(function: Callable[..., Any], shared: bool) -> tuple[Callable[..., Any], Any]:
        """The function of (explicit parameters, probes), and the point to differentiate it at."""
        own = (generator_layout if shared else wave_layout).params
        explicit = {name: params[name] for name in packing.explicit if name in own}
        probes = {
            name: jnp.zeros((layer.copies, layer.rows, layer.width), walkers.dtype)
            for stack in packing.stacks
            for name, layer in stack.layers.items()
            if stack.shared == shared
        }

        @jax.jit
        def run(variables: Any, *args: Any) -> tuple[Any, Params]:
            tape = Tape(variables[1])
            return function(Scope(params | variables[0], tape=tape), *args), tape.inputs

        return run, (explicit, probes)

    def flatten(gradients: Any, inputs: Params, shared: bool) -> tuple[Any, Any, Any]:
        explicit = [gradients[0][name].ravel() for name in packing.explicit if name in gradients[0]]
        stacks = {i: stack for i, stack in enumerate(packing.stacks) if stack.shared == shared}
        x, dy = (
            {i: jnp.concatenate([source[name] for name in s.layers]) for i, s in stacks.items()}
            for source in (inputs, gradients[1])
        )
        return explicit, x, dy

    generate, generator_point = taped(network.generate, shared=True)
    log_abs, wave_point = taped(lambda *args: network.log_psi(*args)[1], shared=False)

    def one_walker(generated: Params, system: System, walker: Array) -> Any:
        differentiate = jax.grad(log_abs, argnums=(0, 1), has_aux=True)
        (gradients, cotangent), inputs = differentiate(wave_point, generated, system, walker)
        explicit, x, dy = flatten(gradients, inputs, shared=False)
        return jax.tree.map(stored, (jnp.concatenate(explicit), x, dy, cotangent))

    def one_molecule(system: System, walkers: Array) -> Any:
        generated, pull_back, inputs = jax.vjp(
            lambda point: generate(point, system), generator_point, has_aux=True
        )
        *own, cotangents = chunked_map(
            functools.partial(one_walker, generated, system), chunk, walkers
        )
        return own, jax.vmap(
            lambda c: flatten(pull_back(c)[0], inputs, shared=True), out_axes=(0, None, 0)
        )(cotangents)

    (explicit, x, dy), (first, shared_x, shared_dy) = jax.vmap(one_molecule)(systems, walkers)
    shared_dy = jax.tree.map(stored, shared_dy)
    order = range(len(packing.stacks))
    return Scores(
        packing,
        jnp.concatenate([*first, explicit], axis=-1),
        [(x | shared_x)[i] for i in order],
        [(dy | shared_dy)[i] for i in order],
    )
