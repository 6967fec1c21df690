"""What pretraining minimises, and where it is measured."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, PRNGKeyArray

from globe_ferminet.networks.ansatz import Electrons, PretrainableAnsatz
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import System

_STRAY_SHARE, _STRAY_WIDTH = 0.2, 3.0  # of the electrons; bohr
_TWIN_WIDTH, _GRADIENT_WEIGHT = 0.15, 10.0  # bohr; of the change in error between twins
_CORE_WIDTH = 0.25  # bohr
_SMALL_ROW = 0.02  # squared; larger rows are fitted by their relative error
_TAIL = 3.0  # bohr; further out, errors count by the volume that they fill
_NORMAL_MOMENTS = (0.0, 1.0, 0.0, 3.0)


def fitting_points(walker: Electrons, key: PRNGKeyArray) -> Float[Array, "twins 2 n 3"]:
    """The walker with some electrons displaced far (strays), and a twin walker close to that.

    Without strays, orbitals are free to grow in the tails, and |ψ|² follows. Without twins, they
    can have narrow ripples, which hardly show in their values but cost hartrees of kinetic energy.
    """
    choice_key, noise_key = jax.random.split(key)
    strays = jax.random.uniform(choice_key, (*walker.shape[:-1], 1), walker.dtype) < _STRAY_SHARE
    far, near = jax.random.normal(noise_key, (2, *walker.shape), walker.dtype)
    first = walker + strays * _STRAY_WIDTH * far
    return jnp.stack([first, first + _TWIN_WIDTH * near])


def put_in_cores(system: System, walker: Electrons, share: float, key: PRNGKeyArray) -> Electrons:
    """Moves a share of the electrons next to a nucleus.

    Hartree-Fock's samples avoid the repulsive core of a pseudopotential. Orbitals that were never
    fitted there let electrons in, at tens of hartrees.
    """
    choice_key, noise_key = jax.random.split(key)
    chosen, atom = jax.random.uniform(choice_key, (2, *walker.shape[:-1]), walker.dtype)
    nuclei = jnp.asarray(system.nuclei)[(atom * system.real_atoms.sum()).astype(int)]
    inside = nuclei + _CORE_WIDTH * jax.random.normal(noise_key, walker.shape, walker.dtype)
    return jnp.where(chosen[..., None] < share, inside, walker)


def orbital_loss(
    network: PretrainableAnsatz,
    params: Params,
    generated: Params,
    system: System,
    twins: Float[Array, "twins 2 n 3"],
    targets: Float[Array, "twins 2 n n"],
) -> Array:
    """The weighted squared error of both spin blocks. The other-spin blocks are fitted to zero."""

    def errors(walker: Array, target: Array) -> Array:
        matrices, _, distances = network.orbitals(Scope(params), generated, system, walker)
        target = jax.scipy.linalg.block_diag(*target)
        edges = distances.nuclei
        nearest = jnp.where(edges.mask > 0, edges.distance, 10 * _TAIL).min(axis=1)
        size = 1 + jnp.sum(target**2, axis=1, keepdims=True) / _SMALL_ROW
        return (matrices - target) * jnp.sqrt((1 + (nearest / _TAIL) ** 4) / size)

    first, second = jax.vmap(errors)(twins, targets)
    squares = (first**2 + second**2) / 2 + _GRADIENT_WEIGHT * (first - second) ** 2
    entries = jnp.sum(system.occupied.sum(axis=1) ** 2).astype(squares.dtype)
    return 2 * squares.sum() / (entries * len(squares))


def moment_penalty(specs: dict[str, Generated], generated: Params, systems: System) -> Array:
    """Appendix E: how far each regularised tensor's first four moments are from their start."""
    penalty = jnp.zeros((), systems.nuclei.dtype)
    for name, spec in specs.items():
        if not np.any(spec.regularised):
            continue
        mask = jax.vmap(spec.mask)(systems)[:, None, ..., None]
        z = (generated[name] - spec.per_copy("mean")) / (spec.per_copy("std") + 1e-6) * mask
        powers = jnp.stack([z, z**2, z**3, z**4]).sum(axis=(1, *range(3, z.ndim + 1)))
        misfit = powers.T / (mask.sum(dtype=z.dtype) * spec.size) - jnp.array(
            _NORMAL_MOMENTS, z.dtype
        )
        penalty += jnp.sum(misfit**2 * spec.per_copy("regularised").reshape(-1, 1))
    return penalty
