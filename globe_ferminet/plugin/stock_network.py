"""FermiNet's own networks, set up from our settings and presented to our evaluation."""

import dataclasses
from typing import Any

import jax
import numpy as np
from jaxtyping import Array
from ml_collections import ConfigDict

from globe_ferminet.chemistry.molecule import Molecule, with_pseudopotentials
from globe_ferminet.networks.ansatz import Ansatz
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System, shape_of
from globe_ferminet.plugin.host_hamiltonian import give_host_pseudopotentials
from globe_ferminet.settings.keys import Settings
from globe_ferminet.structures.structure import Structure

_HEADS = 4


def stock_config(settings: Settings, structure: Structure) -> ConfigDict:
    """FermiNet's defaults with KFAC and folx, and our sampling. Psiformer is as large as Moon."""
    from ferminet import base_config
    from ferminet.utils import elements, system

    cfg = base_config.default()
    cfg.system.molecule = [
        system.Atom(elements.ATOMIC_NUMS[number].symbol, position)
        for number, position in zip(structure.numbers.tolist(), structure.coords, strict=True)
    ]
    cfg.system.electrons = structure.molecule.electrons
    cfg.batch_size = settings.batch_size
    cfg.optim.iterations = settings.optim.iterations
    cfg.optim.spin_energy = settings.optim.spin_energy
    cfg.optim.laplacian = "default" if settings.optim.laplacian == "default" else "folx"
    cfg.optim.kfac.update(dataclasses.asdict(settings.optim.kfac))
    cfg.optim.max_vmap_batch_size = settings.optim.max_vmap_batch_size
    cfg.mcmc.update({k: v for k, v in dataclasses.asdict(settings.mcmc).items() if k in cfg.mcmc})
    cfg.mcmc.steps = settings.mcmc.moves(shape_of(structure))
    cfg.pretrain.iterations = settings.pretrain.iterations
    cfg.debug.deterministic = settings.debug.deterministic or bool(settings.debug.seed)
    given = structure.molecule
    in_frame = Molecule(structure.numbers.tolist(), structure.coords, given.charge, given.spin)
    give_host_pseudopotentials(
        cfg, with_pseudopotentials(in_frame, given.pseudopotentials), settings
    )
    network = settings.network
    cfg.network.network_type = network.network_type
    cfg.network.determinants = network.determinants
    cfg.network.ferminet.hidden_dims = network.ferminet.hidden_dims
    cfg.network.psiformer.update(
        num_layers=network.moon.layers,
        num_heads=_HEADS,
        heads_dim=max(network.moon.width // _HEADS, 1),
        mlp_hidden_dims=(network.moon.width,),
    )
    return cfg


def flat_params(params: Any) -> Params:
    return {f"{index:04d}": leaf for index, leaf in enumerate(jax.tree.leaves(params))}


@dataclasses.dataclass(frozen=True, eq=False)
class StockAnsatz(Ansatz):
    """FermiNet's network for the one molecule that it was built for. It takes `flat_params`."""

    network: Any
    structure: Structure
    width: int = 0
    takes_jets = False

    def generate(self, scope: Scope, system: System) -> Params:
        return {}

    def crop(self, generated: Params, shape: Shape) -> Params:
        return generated

    def log_psi(
        self, scope: Scope, generated: Params, system: System, electrons: Array
    ) -> tuple[Array, Array]:
        tree = jax.tree.structure(jax.eval_shape(self.network.init, jax.random.PRNGKey(0)))
        params = jax.tree.unflatten(tree, [scope.params[name] for name in sorted(scope.params)])
        positions = electrons.reshape(-1, 3)[np.flatnonzero(self.structure.occupied)]
        spins = np.repeat([1.0, -1.0], self.structure.molecule.electrons).astype(positions.dtype)
        charges = system.elements.astype(positions.dtype)
        return self.network.apply(params, positions.ravel(), spins, system.nuclei, charges)
