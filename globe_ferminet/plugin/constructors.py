"""Our networks as FermiNet's `Network`, for its own trainer and one molecule."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, PRNGKeyArray
from ml_collections import ConfigDict

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.localised.valence import check_bases
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import make_system
from globe_ferminet.parallel.devices import precision
from globe_ferminet.parallel.gpu_check import require_installed_gpu
from globe_ferminet.plugin.host_hamiltonian import give_host_pseudopotentials
from globe_ferminet.plugin.host_keys import refuse_ignored_keys, require_working_trainer
from globe_ferminet.plugin.host_pretraining import options_with_pretraining, pretrain_and_settle
from globe_ferminet.runs import runtime
from globe_ferminet.runs.prepare import prepare
from globe_ferminet.settings.config import Request, flat_config
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import Settings, flat_settings, with_values
from globe_ferminet.settings.limits import NETWORK_LIMITS, refuse_unsupported
from globe_ferminet.settings.molecules import single_molecule
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.storage.folder import Manifest


def read_network(cfg: ConfigDict) -> tuple[Molecule, Settings]:
    """Refuses what our networks, or FermiNet's trainer with them, cannot do."""
    values = flat_config(cfg)
    refuse_unsupported(values, NETWORK_LIMITS)
    refuse_ignored_keys(values, our_network=True)
    molecule = single_molecule(cfg, scaled_charges=True)
    if molecule is None:
        raise InputError("The config has no molecule. Set system.molecule or system.molecules.")
    # FermiNet's trainer honours the rest itself.
    sections = ("network.", "pretrain.", "mcmc.", "debug.", "system.")
    ours = {
        k: values[k] for k in flat_settings(Settings()) if k in values and k.startswith(sections)
    }
    settings = resolve(Request(ours), [molecule]).settings
    # FermiNet's `orbitals` cannot describe the determinants of an active space.
    settings = with_values(settings, {"system.active_space": "none"})
    return under_hamiltonian(settings.system, [molecule])[0], settings


def as_ferminet_network(cfg: ConfigDict) -> Any:
    """The `ferminet.networks.Network` that a resolved config names. The geometry is fixed.

    It sets the keys of `cfg` through which FermiNet's trainer takes our seed, move width and
    pseudopotentials.
    """
    from ferminet import networks

    molecule, settings = read_network(cfg)
    require_working_trainer()
    require_installed_gpu()
    cfg.debug.deterministic |= bool(settings.debug.seed)
    draft = prepare(Manifest(settings, [molecule], list(molecule.symbols)), None)
    if settings.pretrain.iterations:
        check_bases(draft.structures[0], settings.pretrain.basis, settings.system.pp.basis)
    give_host_pseudopotentials(cfg, molecule, settings)
    network, [structure], *_ = trial = draft.solve({})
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
        rng = np.random.default_rng(
            settings.debug.seed or np.asarray(jax.random.key_data(key)).tolist()
        )
        return jax.tree.map(jnp.asarray, network.init(rng, system.shape, dtype))

    def pretrain(params: Params, positions: Array, **_: Any) -> Any:
        seed = runtime.choose_seed(settings)
        params, positions, cfg.mcmc.move_width = pretrain_and_settle(
            trial, settings, params, positions, seed
        )
        return params, positions

    @precision(dtype)
    def apply(params: Params, positions: Array, *_: Any, **__: Any) -> tuple[Array, Array]:
        return network.log_psi(*arguments(params, positions))

    @precision(dtype)
    def orbitals(params: Params, positions: Array, *_: Any, **__: Any) -> list[Array]:
        return [network.matrices(*arguments(params, positions))[:, filled][:, :, filled]]

    return networks.Network(
        options=options_with_pretraining(network.determinants, pretrain),
        init=init,
        apply=apply,
        orbitals=orbitals,
    )
