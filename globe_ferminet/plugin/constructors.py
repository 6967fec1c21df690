"""Our networks as FermiNet's `Network`, for its own trainer and one molecule."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from ml_collections import ConfigDict

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.structure import make_structure
from globe_ferminet.errors import InputError
from globe_ferminet.networks import registry
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import make_system, shape_of
from globe_ferminet.plugin.molecules import single_molecule
from globe_ferminet.settings.config import NETWORK_LIMITS, flat_config, refuse_unsupported
from globe_ferminet.settings.keys import with_values


def read_network(cfg: ConfigDict) -> tuple[Molecule, NetworkSettings]:
    """Refuses what our networks cannot do."""
    values = flat_config(cfg)
    refuse_unsupported(values, NETWORK_LIMITS)
    molecule = single_molecule(cfg, scaled_charges=True)
    if molecule is None:
        raise InputError("The config has no molecule. Set system.molecule or system.molecules.")
    return molecule, with_values(NetworkSettings(), values, "network.")


def as_ferminet_network(cfg: ConfigDict) -> Any:
    """The `ferminet.networks.Network` that a resolved config names. The geometry is fixed."""
    from ferminet import networks

    molecule, settings = read_network(cfg)
    structure = make_structure(molecule)
    network = registry.make_network(settings, 1, shape_of(structure))
    dtype = jnp.zeros(()).dtype
    system = jax.tree.map(jnp.asarray, make_system(structure, dtype=dtype))
    origin, axes = structure.frame.origin.astype(dtype), structure.frame.axes.astype(dtype)
    dense = {
        name for layer in network.layouts(system.shape)[1].layers.values() for name in layer.inputs
    }
    filled = np.flatnonzero(structure.occupied)

    def arguments(params: Params, positions: Array) -> tuple[Any, ...]:
        inside = (positions.reshape(-1, 3) - origin) @ axes
        # kfac-jax finds layers by pattern, and fails on any that is not applied to each walker.
        # Negating twice hides those parameters from it, and they get generic blocks.
        scope = Scope({k: v if k in dense else jnp.negative(-v) for k, v in params.items()})
        return scope, network.generate(scope, system), system, inside[structure.slot_electrons]

    def init(key: PRNGKeyArray) -> Params:
        rng = np.random.default_rng(np.asarray(jax.random.key_data(key)).tolist())
        return jax.tree.map(jnp.asarray, network.init(rng, system.shape, dtype))

    def apply(params: Params, positions: Array, *_: Any, **__: Any) -> tuple[Array, Array]:
        return network.log_psi(*arguments(params, positions))

    def orbitals(params: Params, positions: Array, *_: Any, **__: Any) -> list[Array]:
        return [network.orbitals(*arguments(params, positions))[0][:, filled][:, :, filled]]

    return networks.Network(
        options=networks.BaseNetworkOptions(determinants=settings.determinants, full_det=True),
        init=init,
        apply=apply,
        orbitals=orbitals,
    )
