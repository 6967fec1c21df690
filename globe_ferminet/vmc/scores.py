"""The walkers-by-parameters matrix O of ∇ ln|ψ|, centred per molecule, and never built in full."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.networks.network import Network
from globe_ferminet.networks.scope import Params, Scope, Tape
from globe_ferminet.networks.system import System
from globe_ferminet.vmc import devices
from globe_ferminet.vmc.chunking import chunked_map
from globe_ferminet.vmc.packing import Packed, Packing

Samples = Float[Array, "G B"]  # a number for every walker of every molecule, on all devices


def centre(x: Array) -> Array:
    return x - x.mean(axis=1, keepdims=True)


@dataclasses.dataclass(frozen=True)
class Scores:
    """This device's b walkers of each of G molecules."""

    packing: Packing
    explicit: Float[Array, "G b P"]
    inputs: list[Array]  # per stack: (G, b, copies, rows, fan-in), without b if shared
    gradients: list[Array]  # per stack: (G, b, copies, rows, width)

    def times(self, vector: Packed) -> Samples:
        """O v."""
        result = self.explicit @ vector[0]
        for stack, x, dy, v in zip(
            self.packing.stacks, self.inputs, self.gradients, vector[1], strict=True
        ):
            if stack.shared:
                change = jnp.einsum("gsri,sio->gsro", x, v)
                result += jnp.einsum("gbsro,gsro->gb", dy, change)
            else:
                result += jnp.sum(dy * jnp.einsum("gbsri,sio->gbsro", x, v), axis=(2, 3, 4))
        return centre(devices.gather(result))

    def weighted_sum(self, weights: Samples) -> Packed:
        """Oᵀ w."""
        weights = devices.own_share(centre(weights))
        sums = [
            jnp.einsum("gsri,gsro->sio", x, jnp.einsum("gb,gbsro->gsro", weights, dy))
            if stack.shared
            else jnp.einsum("gbsri,gbsro->sio", x, weights[..., None, None, None] * dy)
            for stack, x, dy in zip(self.packing.stacks, self.inputs, self.gradients, strict=True)
        ]
        return devices.total((jnp.einsum("gb,gbp->p", weights, self.explicit), sums))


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
    count = walkers.shape[1]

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

    def through_wave_function(generated: Params, system: System, walkers: Array) -> Any:
        def one_walker(walker: Array) -> Any:
            differentiate = jax.grad(log_abs, argnums=(0, 1), has_aux=True)
            (gradients, cotangent), inputs = differentiate(wave_point, generated, system, walker)
            explicit, x, dy = flatten(gradients, inputs, shared=False)
            return jnp.concatenate(explicit), x, dy, cotangent

        return chunked_map(one_walker, chunk, walkers)

    generated, pull_back, shared_inputs = jax.vmap(
        lambda system: jax.vjp(lambda point: generate(point, system), generator_point, has_aux=True)
    )(systems)
    explicit, x, dy, cotangents = chunked_map(
        through_wave_function, chunk // count, generated, systems, walkers
    )

    def through_generator(pull: Any, inputs: Params, cotangents: Params) -> Any:
        def one_walker(cotangent: Params) -> Any:
            return flatten(pull(cotangent)[0], inputs, shared=True)

        return jax.vmap(one_walker, out_axes=(0, None, 0))(cotangents)

    first, shared_x, shared_dy = jax.vmap(through_generator)(pull_back, shared_inputs, cotangents)
    order = range(len(packing.stacks))
    return Scores(
        packing,
        jnp.concatenate([*first, explicit], axis=-1),
        [(x | shared_x)[i] for i in order],
        [(dy | shared_dy)[i] for i in order],
    )
