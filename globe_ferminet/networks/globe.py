"""Globe: a graph network over nuclei and localised orbitals that generates a wave function."""

import dataclasses

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.chemistry.elements import HEAVIEST
from globe_ferminet.chemistry.orbitals import ORBITAL_TYPES
from globe_ferminet.networks.filters import INITIAL_RANGE, gaussian, shared_filter
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import SQRT_HALF, Params, Scope, silu
from globe_ferminet.networks.system import System

# Messages are the only input that tells atoms of one element apart. Without it they start faint.
_MESSAGE_GAIN = 5.0


@dataclasses.dataclass(frozen=True)
class GlobeSettings:
    width: int = 128
    message_width: int = 64
    layers: int = 3
    head_layers: int = 3
    filter_hidden: int = 64
    filter_width: int = 16


def globe(
    scope: Scope, system: System, specs: dict[str, Generated], settings: GlobeSettings
) -> Params:
    dtype = system.nuclei.dtype
    elements = jax.nn.one_hot(system.charges - 1, HEAVIEST, dtype=dtype)
    types = jax.nn.one_hot(system.orbital_types, ORBITAL_TYPES, dtype=dtype)
    real = system.charges > 0

    # A closed shell adds nothing to the paper's inputs.
    labels = jnp.concatenate([elements, system.atom_state / 2], axis=-1)
    others = real & real[:, None] & ~jnp.eye(len(real), dtype=bool)
    atoms, _ = _graph_network(scope.child("atoms"), labels, system.nuclei, others, system, settings)

    single = (system.occupied.sum(axis=0) == 1).astype(dtype)
    labels = jnp.concatenate([types, single[:, None] / 2], axis=-1)
    senders = jnp.broadcast_to(real, (len(types), len(real)))
    orbitals, beta = _graph_network(
        scope.child("orbitals"), labels, system.orbital_positions, senders, system, settings, atoms
    )

    pairs = _join(scope.child("pairs"), orbitals, atoms, settings.width)
    decay = scope.dense("pairs/filter", beta, settings.width, bias=False)
    inputs = {
        "atom": (_head_input(scope.child("atom_input"), atoms), elements),
        "orbital": (_head_input(scope.child("orbital_input"), orbitals), types),
        # Normalising after the filter would undo its decay.
        "pair": (_head_input(scope.child("pair_input"), pairs) * decay, elements),
    }
    return {
        name: _head(scope.child(f"heads/{name}"), spec, *inputs[spec.per], types, settings)
        for name, spec in specs.items()
    }


def _normalise(x: Array) -> Array:
    return x * jax.lax.rsqrt(jnp.mean(x**2, axis=-1, keepdims=True) + 1e-6)


def _residual(scope: Scope, x: Array, width: int) -> Array:
    y = silu(scope.dense("second", silu(scope.dense("first", x, width)), width))
    return (x + y) * SQRT_HALF if x.shape == y.shape else y


def _head_input(scope: Scope, x: Array) -> Array:
    x = _residual(scope, x, x.shape[-1])
    return _normalise(x - x.mean(axis=-1, keepdims=True))


def _join(scope: Scope, receivers: Array, senders: Array, width: int) -> Array:
    rows = scope.dense("receiver", receivers, width)[:, None]
    return silu((rows + scope.dense("sender", senders, width, bias=False)) * SQRT_HALF)


def _graph_network(
    scope: Scope,
    labels: Float[Array, "R types"],
    positions: Float[Array, "R 3"],
    edges: Array,
    system: System,
    settings: GlobeSettings,
    atoms: Array | None = None,
) -> tuple[Array, Array]:
    """Embeds R nodes by messages from `atoms`, or from each other. Also returns the filter β."""
    width = settings.width
    mask = edges[..., None].astype(positions.dtype)
    vectors = (positions[:, None] - system.nuclei) * mask
    distance = jnp.linalg.norm(vectors, axis=-1, keepdims=True)
    features = jnp.concatenate([vectors, distance], axis=-1)
    sizes = settings.filter_hidden, settings.filter_width
    beta = shared_filter(scope.child("filter"), features, distance, sizes) * mask

    embedded = scope.lookup("embedding", labels, width + 1)
    h, reach = embedded[:, :-1], embedded[:, None, -1:] + INITIAL_RANGE
    neighbours = 1 + (gaussian(distance, reach) * mask).sum(axis=1)
    states = [h]
    for index in range(settings.layers):
        layer = scope.child(f"layer{index}")
        messages = _join(layer, h, h if atoms is None else atoms, settings.message_width)
        messages *= layer.dense("filter", beta, settings.message_width, bias=False)
        pooled = _MESSAGE_GAIN * messages.sum(axis=1) / neighbours
        message = silu(layer.dense("message", pooled, width, bias=False))
        mixed = (silu(layer.dense("self", h, width)) + message) * SQRT_HALF
        update = silu(layer.dense("update", _residual(layer.child("mix"), mixed, width), width))
        h = _normalise(h + update)
        for name in ("post0", "post1"):
            h = _residual(layer.child(name), h, width)
        states.append(h := _normalise(h))
    h = jnp.concatenate(states, axis=-1)
    for name in ("readout0", "readout1"):
        h = _residual(scope.child(name), h, width)
    return _normalise(h), beta


def _head(
    scope: Scope, spec: Generated, h: Array, labels: Array, types: Array, settings: GlobeSettings
) -> Array:
    """mean + scale * (MLP(h + offset) + table) / √2, with no constant in a local tensor."""
    copies, width = len(spec.std), settings.width
    constant = 1 - spec.per_copy("local")
    shape = constant.shape[:-1]
    x = h + constant * scope.param("offset", (*shape, width), 0.0, 0.1)
    for index in range(1, settings.head_layers):
        hidden = round(width * (spec.size / width) ** (index / settings.head_layers))
        x = silu(scope.stacked(f"hidden{index}", x, hidden))
    if spec.per == "pair":
        y = scope.stacked("output", x, spec.size, constant * SQRT_HALF * labels)
        size = copies * spec.size
        # Looked up for each orbital, not each pair: the Gram matrix costs the square of the rows.
        gates = labels @ scope.lookup("gate", types, (HEAVIEST, size))
        gated = gates * scope.dense("gated", h, size, bias=False)
        y += SQRT_HALF * jnp.moveaxis(gated.reshape(*h.shape[:2], copies, -1), 2, 0)
    else:
        y = scope.stacked("output", x, spec.size, labels)
    scale = scope.param("scale", (*shape, spec.size), spec.per_copy("std"), 0.0, "scale")
    return spec.per_copy("mean") + scale * SQRT_HALF * y
