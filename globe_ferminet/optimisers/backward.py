"""One backward pass per walker, first through the wave function and then through Globe."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.laplacian.hints import stored
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.networks.scope import Params, Scope, Tape
from globe_ferminet.networks.system import System
from globe_ferminet.optimisers.packing import Packing
from globe_ferminet.optimisers.scores import Gradients
from globe_ferminet.parallel.chunking import chunked_map, molecules_at_once


def walker_gradients(
    network: TrainableAnsatz,
    packing: Packing,
    chunk: int,
    params: Params,
    generated: Params,
    systems: System,
    walkers: Float[Array, "G b 2 n 3"],
) -> Gradients:
    """Each walker's gradient of ln|ψ|, at the shape of `systems` and not that of the packing."""
    generator_layout, wave_layout = network.layouts(systems.shape)

    def taped(function: Callable[..., Any], shared: bool) -> tuple[Callable[..., Any], Any]:
        """The function of (explicit parameters, probes), and the point to differentiate it at."""
        layout = generator_layout if shared else wave_layout
        explicit = {name: params[name] for name in packing.explicit if name in layout.params}
        probes = {
            name: jnp.zeros((layer.copies, layer.rows, layer.width), walkers.dtype)
            for name, layer in layout.layers.items()
            if any(name in stack.layers for stack in packing.stacks)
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
            {i: _stack([source[name] for name in s.layers]) for i, s in stacks.items()}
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

    def one_molecule(generated: Params, system: System, walkers: Array) -> Any:
        return chunked_map(functools.partial(one_walker, generated, system), chunk, walkers)

    def through_generator(system: System, cotangents: Params) -> Any:
        _, pull_back, inputs = jax.vjp(
            lambda point: generate(point, system), generator_point, has_aux=True
        )
        return jax.vmap(
            lambda c: flatten(pull_back(c)[0], inputs, shared=True), out_axes=(0, None, 0)
        )(cotangents)

    at_once = molecules_at_once(chunk, walkers.shape[1])
    explicit, x, dy, cotangents = chunked_map(one_molecule, at_once, generated, systems, walkers)
    first, shared_x, shared_dy = jax.vmap(through_generator)(systems, cotangents)
    return Gradients((jnp.concatenate([*first, explicit], axis=-1), x, dy | shared_dy), shared_x)


def _stack(layers: list[Array]) -> Array:
    """Stacks layers, padded to equal rows: in a smaller bucket, their row counts can differ."""
    rows = max(x.shape[1] for x in layers)
    return jnp.concatenate([jnp.pad(x, [(0, 0), (0, rows - x.shape[1]), (0, 0)]) for x in layers])
