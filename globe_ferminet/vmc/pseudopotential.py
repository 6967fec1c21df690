"""The energy of the pseudopotentials at one walker, beyond the Coulomb term of their charge.

E = Σ_iA v_loc(r_iA) + Σ_iA Σ_l (2l + 1) v_l(r_iA) ⟨P_l(cos θ) ψ(r_i → r') / ψ⟩, where the mean
is over r' on the sphere about nucleus A through electron i.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from typing import Literal

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.chemistry.molecule import MAX_ELECTRONS
from globe_ferminet.constraints import Count
from globe_ferminet.laplacian.hints import cpu_kernels
from globe_ferminet.networks.network import Electrons
from globe_ferminet.networks.system import Shape, System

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
    spheres: Count = 0  # for each walker; 0 takes one more than there are orbitals

    def sphere_count(self, shape: Shape) -> int:
        return min(self.spheres or shape.orbitals + 1, 2 * shape.orbitals * shape.atoms)

    def evaluations(self, shape: Shape) -> int:
        """Of ψ, for each walker."""
        return 1 + self.points * self.sphere_count(shape)


def radial_parts(system: System, r: Float[Array, "N M"]) -> Float[Array, "N M channels"]:
    """v_loc, v_s and v_p."""
    c, power, alpha = jnp.moveaxis(system.potentials, -1, 0)
    r = r[..., None, None]
    return jnp.sum(c * jnp.exp(power * jnp.log(r) - alpha * r**2), axis=-1)


def choose_spheres(
    sizes: Float[Array, " pairs"], count: int, keys: PRNGKeyArray
) -> tuple[Array, Float[Array, " count"]]:
    """`count` of the pairs, with weights that make a sum over them unbiased.

    This is priority sampling (Duffield, Lund and Thorup 2007). Few pairs are in range at once, so
    those nearly always get weight 1, and no cutoff is needed.
    """
    priorities = sizes / (1 - jax.vmap(lambda key: jax.random.uniform(key, (), sizes.dtype))(keys))
    ranked, pairs = jax.lax.top_k(jnp.append(priorities, 0), count + 1)
    chosen = jnp.append(sizes, 0)[pairs[:-1]]
    weights = jnp.maximum(1, ranked[-1] / jnp.where(chosen > 0, chosen, 1))
    return pairs[:-1], jnp.where(chosen > 0, weights, 0)


def random_directions(points: int, keys: PRNGKeyArray, dtype: np.dtype) -> Array:
    """(keys, points, 3): the rule in uniformly random orientations, which makes it unbiased."""
    corners = _CORNERS[points] / np.linalg.norm(_CORNERS[points][0])
    quaternion = jax.vmap(lambda key: jax.random.normal(key, (1, 4), dtype))(keys)
    quaternion /= jnp.linalg.norm(quaternion, axis=-1, keepdims=True)
    w, axis, x = quaternion[..., :1], quaternion[..., 1:], corners.astype(dtype)
    return x + 2 * jnp.cross(axis, jnp.cross(axis, x) + w * x)


def pseudopotential_energy(
    log_psi: Callable[[Array], tuple[Array, Array]],
    system: System,
    electrons: Electrons,
    settings: QuadratureSettings,
    key: PRNGKeyArray,
) -> Array:
    """An unbiased estimate."""
    positions = electrons.reshape(-1, 3)
    counted = system.occupied.reshape(-1, 1) & system.real_atoms
    vectors = jnp.where(counted[..., None], positions[:, None] - system.nuclei, 1)
    r = jnp.linalg.norm(vectors, axis=-1)
    local, s, p = jnp.moveaxis(radial_parts(system, r), -1, 0) * counted

    count = settings.sphere_count(system.shape)
    # By spin, orbital and atom, so that padding changes no draw.
    spin, orbital, atom = np.indices((2, *system.shape)).reshape(3, -1)
    labels = (spin * MAX_ELECTRONS + orbital) * MAX_ELECTRONS + atom
    keys = jax.vmap(lambda label: jax.random.split(jax.random.fold_in(key, label)))(labels)
    chosen, weights = choose_spheres((jnp.abs(s) + 3 * jnp.abs(p)).ravel(), count, keys[:, 0])
    pairs = jnp.unravel_index(chosen, r.shape)
    directions = random_directions(settings.points, keys[chosen, 1], r.dtype)
    radius = r[pairs][:, None, None]
    cosine = jnp.sum(directions * vectors[pairs][:, None] / radius, axis=-1)
    points = jnp.asarray(system.nuclei)[pairs[1]][:, None] + radius * directions

    moves = (pairs[0][:, None] == jnp.arange(len(positions))) & (weights > 0)[:, None]
    moved = jnp.where(moves[:, None, :, None], points[:, :, None], positions)
    with cpu_kernels():
        signs, logs = jax.vmap(log_psi)(
            jnp.vstack([positions[None], moved.reshape(-1, *positions.shape)])
        )
    ratios = (signs[1:] * signs[0] * jnp.exp(logs[1:] - logs[0])).reshape(cosine.shape)
    projectors = s[pairs][:, None] + 3 * p[pairs][:, None] * cosine
    return local.sum() + jnp.sum(weights * jnp.mean(projectors * ratios, axis=1))
