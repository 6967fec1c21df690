"""Pretrains our networks and equilibrates their walkers for FermiNet's own trainer.

FermiNet fits to unrestricted Hartree-Fock. Moon gives both spins the same orbitals, so it fits
their mean, which is singular where their signs differ. And FermiNet's first moves are so short
that the walkers stand almost still, which lets Moon lower the energy of those few points to below
the exact one. So we pretrain, settle the walkers, and find their move width.
"""

import functools
import logging
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.experimental import multihost_utils

from globe_ferminet import console
from globe_ferminet.networks.ansatz import TrainableAnsatz, Trial
from globe_ferminet.networks.system import shape_of
from globe_ferminet.parallel.buckets import make_plan
from globe_ferminet.parallel.devices import Devices
from globe_ferminet.plugin.backend import FermiNetBackend
from globe_ferminet.sampling.chains import Stream, random_stream
from globe_ferminet.sampling.equilibration import burn_in
from globe_ferminet.sampling.walker_programs import WalkerPrograms
from globe_ferminet.settings.keys import Settings
from globe_ferminet.training.pretraining_phase import Pretraining

_log = logging.getLogger(__name__)


def pretrain_and_settle(
    trial: Trial[TrainableAnsatz],
    settings: Settings,
    params: Any,
    positions: Any,
    seed: int,
) -> tuple[Any, Any, float]:
    """FermiNet's replicated parameters and walkers after pretraining, and their move width."""
    [structure], count = trial.structures, positions.shape[0] * positions.shape[1]
    hardware = Devices(positions.dtype, jax.local_devices()[:1])
    plan = make_plan([shape_of(structure)], count, 1, 1)
    programs = WalkerPrograms(trial, plan, FermiNetBackend(), settings.walkers, hardware)
    fitted = hardware.put({name: np.asarray(value)[0] for name, value in params.items()})
    chains = programs.new_chains(seed)
    with console.logging_to(None):
        if steps := settings.pretrain.iterations:
            phase = Pretraining(trial.network, programs, settings, seed, None)
            phase.prepare(fitted, lambda: None)
            phase.settle(lambda: None)
            with console.Progress("pretraining", steps) as bar:
                for step in range(steps):
                    fitted, loss = phase.step(fitted, step)
                    bar.advance(f"loss {loss:.2e}")
            chains.walkers = phase.chains.walkers
            chains.resize(count)
        rng = random_stream(seed, Stream.BURN_IN, jax.process_index())
        burn_in(programs, fitted, chains, rng, lambda: None)
        _log.info("mcmc.move_width has settled at %.3g.", chains.width[0])
    electrons = chains.walkers[0][:, structure.occupied] @ structure.frame.axes.T
    electrons = (electrons + structure.frame.origin).reshape(positions.shape)

    def like(old: Any, new: Any) -> Any:
        return jax.device_put(np.broadcast_to(new, old.shape).astype(old.dtype), old.sharding)

    fitted = multihost_utils.broadcast_one_to_all(jax.device_get(fitted))
    return jax.tree.map(like, params, fitted), like(positions, electrons), float(chains.width[0])


def options_with_pretraining(determinants: int, pretrain: Callable[..., Any]) -> Any:
    """FermiNet's network options, which make its trainer call `pretrain` in place of its own."""
    from ferminet import networks
    from ferminet import pretrain as ferminet_pretrain

    stock = ferminet_pretrain.pretrain_hartree_fock
    if not getattr(stock, "routes_to_globe", False):

        @functools.wraps(stock)
        def routed(**arguments: Any) -> Any:
            options = arguments["network_options"]
            return getattr(options, "pretrain", stock)(**arguments)

        routed.routes_to_globe = True  # type: ignore[attr-defined]
        ferminet_pretrain.pretrain_hartree_fock = routed
    options = networks.BaseNetworkOptions(determinants=determinants, full_det=True)
    options.pretrain = pretrain
    return options
