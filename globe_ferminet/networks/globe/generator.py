"""Globe: a graph network over nuclei and localised orbitals that generates a wave function.

Equations are those of Gao & Günnemann 2023. There are M atoms and n orbitals, of F features each.
"""

import dataclasses
import functools

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from globe_ferminet.chemistry.elements import HEAVIEST
from globe_ferminet.constraints import Count
from globe_ferminet.networks.distances import lengths
from globe_ferminet.networks.filters import INITIAL_RANGE, gaussian, shared_filter
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import SQRT_HALF, Params, Scope, silu
from globe_ferminet.networks.system import System
from globe_ferminet.structures.orbitals import ORBITAL_TYPES

# Messages are the only input that tells atoms of one element apart. Without it they start faint.
_MESSAGE_GAIN = 5.0


@dataclasses.dataclass(frozen=True)
class GlobeForm:
    """The sizes of Globe's tables. A run stores them, so it still loads after they have grown."""

    elements: int = HEAVIEST
    orbital_types: int = ORBITAL_TYPES


@dataclasses.dataclass(frozen=True)
class GlobeSettings:
    width: int = 128
    message_width: int = 64
    layers: int = 3
    head_layers: int = 3
    head_width: Count = 0  # of the widest hidden layer in a head; 0 sets no limit
    filter_hidden: int = 64
    filter_width: int = 16
    form: GlobeForm = GlobeForm()


def globe(
    scope: Scope, system: System, specs: dict[str, Generated], settings: GlobeSettings
) -> Params:
    """Every tensor that `specs` lists, from the embedding of its atom, orbital or pair."""
    dtype = system.nuclei.dtype
    elements = jax.nn.one_hot(system.elements - 1, settings.form.elements, dtype=dtype)
    types = jax.nn.one_hot(system.orbital_types, settings.form.orbital_types, dtype=dtype)
    atoms = embed_atoms(scope.child("atoms"), system, elements, settings)
    orbitals, beta = embed_orbitals(scope.child("orbitals"), system, types, atoms, settings)
    pairs, decay = embed_pairs(scope.child("pairs"), orbitals, atoms, beta)
    inputs = {
        "atom": (_head_input(scope.child("atom_input"), atoms), elements),
        "orbital": (_head_input(scope.child("orbital_input"), orbitals), types),
        # Normalising after the filter would undo its decay.
        "pair": (_head_input(scope.child("pair_input"), pairs) * decay, elements),
    }
    return {
        name: head(scope.child(f"heads/{name}"), spec, *inputs[spec.per], types, settings)
        for name, spec in specs.items()
    }


def embed_atoms(
    scope: Scope, system: System, elements: Float[Array, "M elements"], settings: GlobeSettings
) -> Float[Array, "M F"]:
    """h^a(L): messages between atoms. A neutral closed shell adds nothing to the paper's inputs."""
    labels = jnp.concatenate([elements, system.atom_state / 2], axis=-1)
    real = system.real_atoms
    others = real & real[:, None] & ~jnp.eye(len(real), dtype=bool)
    return _graph_network(scope, labels, system.nuclei, others, system, settings)[0]


def embed_orbitals(
    scope: Scope,
    system: System,
    types: Float[Array, "n types"],
    atoms: Float[Array, "M F"],
    settings: GlobeSettings,
) -> tuple[Float[Array, "n F"], Float[Array, "n M filter"]]:
    """h^o(L): messages from atoms to orbitals only. Also returns the filter β between them."""
    single = (system.occupied.sum(axis=0) == 1).astype(types.dtype)
    labels = jnp.concatenate([types, single[:, None] / 2], axis=-1)
    senders = jnp.broadcast_to(system.real_atoms, (system.shape.orbitals, system.shape.atoms))
    return _graph_network(scope, labels, system.orbital_positions, senders, system, settings, atoms)


def embed_pairs(
    scope: Scope,
    orbitals: Float[Array, "n F"],
    atoms: Float[Array, "M F"],
    beta: Float[Array, "n M filter"],
) -> tuple[Float[Array, "n M F"], Float[Array, "n M F"]]:
    """The two factors of eq. 16: h^a-o_im = [h^a_m, h^o_i] W ∘ Γ(R_m - o_i)."""
    width = atoms.shape[-1]
    return _join(scope, orbitals, atoms, width), scope.dense("filter", beta, width, bias=False)


def gather_messages(
    scope: Scope,
    receivers: Float[Array, "R F"],
    senders: Float[Array, "M F"],
    beta: Float[Array, "R M filter"],
    nu: Float[Array, "R 1"],
    width: int,
) -> Float[Array, "R width"]:
    """Eq. 12: m_i = Σ_j g(h_i, h_j) ∘ Γ(x_i - R_j) / ν_i."""
    content = _join(scope, receivers, senders, width)
    return (
        _MESSAGE_GAIN * (content * scope.dense("filter", beta, width, bias=False)).sum(axis=1) / nu
    )


def update_nodes(
    scope: Scope, h: Float[Array, "R F"], messages: Float[Array, "R width"]
) -> Float[Array, "R F"]:
    """Eq. 11: h_i ← f(h_i, m_i)."""
    width = h.shape[-1]
    message = silu(scope.dense("message", messages, width, bias=False))
    mixed = (silu(scope.dense("self", h, width)) + message) * SQRT_HALF
    update = silu(scope.dense("update", _residual(scope.child("mix"), mixed, width), width))
    h = _normalise(h + update)
    for name in ("post0", "post1"):
        h = _residual(scope.child(name), h, width)
    return _normalise(h)


def _normalise(x: Array) -> Array:
    return x * jax.lax.rsqrt(jnp.mean(x**2, axis=-1, keepdims=True) + 1e-6)


def _residual(scope: Scope, x: Array, width: int) -> Array:
    y = silu(scope.dense("second", silu(scope.dense("first", x, width)), width))
    return (x + y) * SQRT_HALF if x.shape == y.shape else y


def _head_input(scope: Scope, x: Array) -> Array:
    x = _residual(scope, x, x.shape[-1])
    return _normalise(x - x.mean(axis=-1, keepdims=True))


def _join(
    scope: Scope, receivers: Float[Array, "R F"], senders: Float[Array, "M F"], width: int
) -> Float[Array, "R M width"]:
    rows = scope.dense("receiver", receivers, width)[:, None]
    return silu((rows + scope.dense("sender", senders, width, bias=False)) * SQRT_HALF)


def _graph_network(
    scope: Scope,
    labels: Float[Array, "R types"],
    positions: Float[Array, "R 3"],
    edges: Bool[Array, "R M"],
    system: System,
    settings: GlobeSettings,
    atoms: Float[Array, "M F"] | None = None,
) -> tuple[Float[Array, "R F"], Float[Array, "R M filter"]]:
    """Embeds R nodes by messages from `atoms`, or from each other. Also returns the filter β."""
    width = settings.width
    mask = edges[..., None].astype(positions.dtype)
    vectors = (positions[:, None] - system.nuclei) * mask
    distance = lengths(vectors)[..., None]
    features = jnp.concatenate([vectors, distance], axis=-1)
    sizes = settings.filter_hidden, settings.filter_width
    beta = (
        shared_filter(scope.child("filter"), features, functools.partial(gaussian, distance), sizes)
        * mask
    )

    embedded = scope.lookup("embedding", labels, width + 1)
    h, reach = embedded[:, :-1], embedded[:, None, -1:] + INITIAL_RANGE
    nu = 1 + (gaussian(distance, reach) * mask).sum(axis=1)  # eq. 13
    states = [h]
    for index in range(settings.layers):
        layer = scope.child(f"layer{index}")
        senders = h if atoms is None else atoms
        messages = gather_messages(layer, h, senders, beta, nu, settings.message_width)
        states.append(h := update_nodes(layer, h, messages))
    h = jnp.concatenate(states, axis=-1)
    for name in ("readout0", "readout1"):
        h = _residual(scope.child(name), h, width)
    return _normalise(h), beta


def head(
    scope: Scope,
    spec: Generated,
    h: Float[Array, "*rows F"],
    labels: Float[Array, "last_rows kinds"],
    types: Float[Array, "n types"],
    settings: GlobeSettings,
) -> Float[Array, "copies *rows size"]:
    """mean + scale * (MLP(h + offset) + table) / √2, with no constant in a local tensor."""
    copies, width = len(spec.std), settings.width
    constant = 1 - spec.per_copy("local")
    shape = constant.shape[:-1]
    x = h + constant * scope.param("offset", (*shape, width), 0.0, 0.1)
    for index in range(1, settings.head_layers):
        hidden = round(width * (spec.size / width) ** (index / settings.head_layers))
        x = silu(scope.stacked(f"hidden{index}", x, min(hidden, settings.head_width or hidden)))
    if spec.per == "pair":
        y = scope.stacked("output", x, spec.size, constant * SQRT_HALF * labels)
        size = copies * spec.size
        # Looked up for each orbital, not each pair: the Gram matrix costs the square of the rows.
        gates = labels @ scope.lookup("gate", types, (settings.form.elements, size))
        gated = gates * scope.dense("gated", h, size, bias=False)
        y += SQRT_HALF * jnp.moveaxis(gated.reshape(*h.shape[:2], copies, -1), 2, 0)
    else:
        y = scope.stacked("output", x, spec.size, labels)
    scale = scope.param("scale", (*shape, spec.size), spec.per_copy("std"), 0.0, "scale")
    return spec.per_copy("mean") + scale * SQRT_HALF * y
