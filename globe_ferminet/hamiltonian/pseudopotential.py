"""The energy of the pseudopotentials at each walker, beyond the Coulomb term of their charge.

E = Σ_iA v_loc(r_iA) + Σ_iA Σ_l (2l + 1) v_l(r_iA) ⟨P_l(cos θ) ψ(r_i → r') / ψ⟩, where the mean
is over r' on the sphere about nucleus A through electron i.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, PRNGKeyArray

from globe_ferminet.chemistry.molecule import MAX_ELECTRONS, Molecule
from globe_ferminet.constraints import NonNegative
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.pair_sums import PairSums
from globe_ferminet.networks.system import Shape, System
from globe_ferminet.parallel.chunking import chunked_map

_DRAWN = np.float32  # a key then gives the same quadrature in either precision
_GOLDEN = (1 + math.sqrt(5)) / 2
_SIGNS = np.array([*itertools.product((1, -1), repeat=3)])
# The corners of the tetrahedron, octahedron and icosahedron: exact up to l = 2, 3 and 5.
_CORNERS = {
    4: _SIGNS[_SIGNS.prod(axis=1) > 0],
    6: np.vstack([np.eye(3), -np.eye(3)]),
    12: np.vstack([np.roll(_SIGNS[:4] * [0, 1, _GOLDEN], shift, axis=1) for shift in range(3)]),
}


@dataclasses.dataclass(frozen=True)
class QuadratureSettings:
    points: Literal[4, 6, 12] = 6  # on each sphere
    spheres: NonNegative = 0.0  # for each walker, on average; 0 chooses

    def suited_to(self, molecules: Sequence[Molecule]) -> "QuadratureSettings | None":
        """These settings with `spheres` chosen: a third of the valence electrons are in range."""
        if not any(molecule.pseudopotentials for molecule in molecules):
            return None
        in_range = max(
            np.maximum((m.numbers - m.core_electrons) / 3, 1)[m.core_electrons > 0].sum()
            for m in molecules
        )
        return dataclasses.replace(self, spheres=self.spheres or float(in_range))

    def sphere_count(self, walkers: int, shape: Shape) -> int:
        """The spheres of a batch, with room for the scatter that small batches have."""
        mean = self.spheres * walkers
        wanted = max(math.ceil(mean + math.sqrt(mean)), 1)
        return min(wanted, 2 * walkers * shape.orbitals * shape.atoms)


def radial_parts(system: System, r: Float[Array, "... M"]) -> Float[Array, "... M channels"]:
    """v_loc, and then v_l for each angular momentum l."""
    c, power, alpha = jnp.moveaxis(system.potentials, -1, 0)
    r = r[..., None, None]
    return jnp.sum(c * jnp.exp(power * jnp.log(r) - alpha * r**2), axis=-1)


def choose_spheres(
    sizes: Float[Array, " pairs"], count: int, uniform: Float[Array, " pairs"]
) -> tuple[Array, Float[Array, " count"]]:
    """`count` of the pairs, with weights that make any sum over them unbiased.

    This is priority sampling (Duffield, Lund and Thorup 2007). The pairs that are well in range
    get weight 1, and no cutoff is needed. The weights are uncorrelated, so walkers stay so too.
    """
    ranked, pairs = jax.lax.top_k(jnp.append(sizes / (1 - uniform), 0), count + 1)
    chosen = jnp.append(sizes, 0)[pairs[:-1]]
    weights = jnp.maximum(1, ranked[-1] / jnp.where(chosen > 0, chosen, 1))
    return pairs[:-1], jnp.where(chosen > 0, weights, 0)


def random_directions(points: int, keys: PRNGKeyArray, dtype: np.dtype) -> Array:
    """(keys, points, 3): the rule in uniformly random orientations, which makes it unbiased."""
    corners = _CORNERS[points] / np.linalg.norm(_CORNERS[points][0])
    quaternion = jax.vmap(lambda key: jax.random.normal(key, (1, 4), _DRAWN))(keys).astype(dtype)
    quaternion /= jnp.linalg.norm(quaternion, axis=-1, keepdims=True)
    w, axis, x = quaternion[..., :1], quaternion[..., 1:], corners.astype(dtype)
    return x + 2 * jnp.cross(axis, jnp.cross(axis, x) + w * x)


class Spheres(NamedTuple):
    """The quadrature of a batch of walkers. Each sphere is about an atom, through an electron."""

    walker: Int[Array, " S"]
    electron: Int[Array, " S"]
    atom: Int[Array, " S"]
    directions: Float[Array, "S P 3"]
    weights: Float[Array, " S"]

    def add_to(self, totals: Float[Array, "B ..."], terms: Float[Array, "S ..."]) -> Array:
        weights = self.weights.reshape(-1, *[1] * (terms.ndim - 1))
        return totals.at[self.walker].add(jnp.where(weights > 0, weights * terms, 0))


def pair_potentials(system: System, positions: Float[Array, "... N 3"]) -> Float[Array, "..."]:
    """`radial_parts` of each electron and atom, (channels, ..., N, M)."""
    counted = system.occupied.reshape(-1, 1) & system.real_atoms
    vectors = jnp.where(counted[..., None], positions[..., None, :] - system.nuclei, 1)
    return jnp.moveaxis(radial_parts(system, jnp.linalg.norm(vectors, axis=-1)), -1, 0) * counted


def local_potential(system: System, electrons: Array) -> Array:
    """Σ_iA v_loc(r_iA) of one walker."""
    return pair_potentials(system, electrons.reshape(-1, 3))[0].sum()


def draw_spheres(
    system: System,
    positions: Float[Array, "B N 3"],
    settings: QuadratureSettings,
    keys: PRNGKeyArray,
) -> Spheres:
    """Draws the spheres for the whole batch at once, so that none is spent far from a core."""
    _, s, *higher = pair_potentials(system, positions)
    keys = _pair_keys(keys, system.shape)
    uniform = jax.vmap(lambda key: jax.random.uniform(key, (), _DRAWN))(keys).astype(s.dtype)
    sizes = sum(((2 * k + 3) * jnp.abs(v) for k, v in enumerate(higher)), jnp.abs(s))
    sizes = jnp.nan_to_num(sizes).ravel()  # a failed walker spoils no other
    chosen, weights = choose_spheres(sizes, settings.sphere_count(len(s), system.shape), uniform)
    rotation_keys = jax.vmap(lambda key: jax.random.fold_in(key, 1))(keys[chosen])
    walker, electron, atom = jnp.unravel_index(chosen, s.shape)
    directions = random_directions(settings.points, rotation_keys, s.dtype)
    return Spheres(walker, electron, atom, directions, weights)


def on_sphere(
    system: System, positions: Float[Array, "N 3"], sphere: Spheres
) -> tuple[Float[Array, "P 3"], Float[Array, "P N 3"], Float[Array, " P"]]:
    """For one sphere: its points, the walker at each, and Σ_l (2l + 1) v_l P_l(cos θ) there."""
    centre = jnp.asarray(system.nuclei)[sphere.atom]
    vector = positions[sphere.electron] - centre
    radius = jnp.linalg.norm(vector)
    radial = radial_parts(system, radius[None])[sphere.atom, 1:]
    points = centre + radius * sphere.directions
    moves = (sphere.electron == jnp.arange(len(positions)))[:, None]
    cosines = jnp.sum(sphere.directions * vector, axis=-1) / radius
    projectors = jnp.zeros_like(cosines)
    legendre = projectors, projectors + 1
    for k, v in enumerate(radial):  # by Bonnet's recursion
        projectors += (2 * k + 1) * v * legendre[1]
        legendre = legendre[1], ((2 * k + 1) * cosines * legendre[1] - k * legendre[0]) / (k + 1)
    return points, jnp.where(moves, points[:, None], positions), projectors


def projector_term(
    psi: Psi, positions: Float[Array, "N 3"], sphere: Spheres, own: tuple[Array, Array]
) -> Array:
    """One sphere's term of `projector_energies`, without its weight. `own` is the walker's ψ."""
    _, moved, projectors = on_sphere(psi.system, positions, sphere)
    return _mean_on_sphere(projectors, jax.vmap(psi)(moved), own)


def _mean_on_sphere(projectors: Array, moved: Sequence[Array], own: Sequence[Array]) -> Array:
    return jnp.mean(projectors * moved[0] * own[0] * jnp.exp(moved[1] - own[1]), axis=-1)


def projector_energies(
    log_psi: Callable[..., tuple[Array, Array]],
    system: System,
    walkers: Float[Array, "B 2 n 3"],
    settings: QuadratureSettings,
    keys: PRNGKeyArray,
    chunk: int,
    pair_sums: PairSums | None = None,
) -> Float[Array, " B"]:
    """Unbiased estimates of the nonlocal energy. Any `pair_sums` are passed on to `log_psi`."""
    positions = jnp.reshape(walkers, (len(walkers), -1, 3))
    spheres = draw_spheres(system, positions, settings, keys)
    walker = spheres.walker
    points, moved, projectors = jax.vmap(on_sphere, (None, 0, 0))(
        system, positions[walker], spheres
    )
    with cpu_kernels():
        before, after = [positions], [moved]
        if pair_sums:
            before.append(sums := chunked_map(pair_sums.of, chunk, positions))
            moves = positions[walker], sums[walker], spheres.electron, points
            after.append(chunked_map(pair_sums.after_move, chunk, *moves))
        everywhere = [
            jnp.vstack([x, y.reshape(-1, *x.shape[1:])]) for x, y in zip(before, after, strict=True)
        ]
        values = chunked_map(log_psi, chunk, *everywhere)
    on_spheres = [x[len(walkers) :].reshape(projectors.shape) for x in values]
    terms = _mean_on_sphere(projectors, on_spheres, [x[walker, None] for x in values])
    return spheres.add_to(jnp.zeros(len(walkers), terms.dtype), terms)


def _pair_keys(keys: PRNGKeyArray, shape: Shape) -> PRNGKeyArray:
    """A random key for each walker, spin, orbital and atom, so that padding changes no draw."""
    spin, orbital, atom = np.indices((2, shape.orbitals, shape.atoms)).reshape(3, -1)
    labels = (spin * MAX_ELECTRONS + orbital) * MAX_ELECTRONS + atom
    by_walker = jax.vmap(jax.vmap(jax.random.fold_in, (None, 0)), (0, None))(keys, labels)
    return by_walker.reshape(-1, *keys.shape[1:])
