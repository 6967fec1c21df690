"""The local energy in parts that can be followed as the nuclei move, at a fixed quadrature."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from globe_ferminet.networks.scope import Params
from globe_ferminet.networks.system import System
from globe_ferminet.observables.interface import Site
from globe_ferminet.vmc.backend import Builtin
from globe_ferminet.vmc.local_energy import local_energy
from globe_ferminet.vmc.pseudopotential import Spheres, on_sphere, pair_potentials


def local_terms(
    site: Site, generated: Params, system: System, positions: Float[Array, "N 3"]
) -> Array:
    """A walker's energy without projectors. FermiNet's potential has no slope by the nuclei."""
    log_psi = site.log_psi(generated, system)
    energy = local_energy(Builtin(), log_psi, system, positions, site.laplacian)
    return energy + pair_potentials(system, positions)[0].sum() if site.quadrature else energy


def projector_term(
    site: Site,
    generated: Params,
    system: System,
    positions: Float[Array, "N 3"],
    sphere: Spheres,
    psi: tuple[Array, Array],
) -> Array:
    """The projectors' energy on one sphere, without its weight. `psi` is the walker's own."""
    _, moved, projectors = on_sphere(system, positions, sphere)
    signs, logs = jax.vmap(site.log_psi(generated, system))(moved)
    return jnp.mean(projectors * signs * psi[0] * jnp.exp(logs - psi[1]))
