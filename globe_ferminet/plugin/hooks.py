"""Routes FermiNet's `train.train` to our trainer or networks, and all else straight through."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import jax
from ml_collections import ConfigDict

from globe_ferminet import console
from globe_ferminet.errors import InputError
from globe_ferminet.networks import registry
from globe_ferminet.optimisers.kfac_import import require_kfac_jax
from globe_ferminet.parallel import TUNING_ALLOWED
from globe_ferminet.parallel.devices import full_products
from globe_ferminet.plugin import (
    constructors,
    ferminet_installed,
    host_command_errors,
    replaced,
    under_host_command,
)
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.plugin.host_keys import refuse_ignored_keys
from globe_ferminet.runs.training import train_run
from globe_ferminet.settings.config import TRAINER, flat_config, read_request
from globe_ferminet.settings.molecules import config_molecules
from globe_ferminet.storage import folder
from globe_ferminet.storage.shipped import locate


@contextlib.contextmanager
def _as_our_command() -> Iterator[None]:
    """Under the `ferminet` command, shows logs and errors as our own command does."""
    with (
        host_command_errors(),
        console.on_screen() if under_host_command() else contextlib.nullcontext(),
    ):
        yield


def trainer_entry_point(cfg: ConfigDict, writer_manager: Any = None) -> dict[str, Any]:
    """Our trainer, with the signature of FermiNet's."""
    if under_host_command():
        TUNING_ALLOWED.set()
    with _as_our_command():
        if writer_manager is not None:
            raise InputError(
                "Joint training writes its own train_stats.csv. Pass no writer_manager."
            )
        return train_run(read_request(cfg), config_molecules(cfg), default_backend())


def network_entry_point(cfg: ConfigDict) -> Any:
    with _as_our_command():
        if wants_our_trainer(cfg):
            raise InputError(
                "This job belongs to globe-ferminet's trainer, by its folder or its optimiser. "
                "Wrap the config in extend.py."
            )
        network = constructors.as_ferminet_network(cfg)
        # The patched trainer goes on after this returns, so no context could cover its products.
        jax.config.update("jax_default_matmul_precision", "highest")
        return network


def wants_our_trainer(cfg: ConfigDict) -> bool:
    """Whether our trainer runs the job. An existing folder's writer decides, else the config."""
    our_network = cfg.network.network_type in registry.network_names()
    joint = bool(cfg.get("trainer") == TRAINER or cfg.system.get("molecules"))
    asked = joint or (our_network and cfg.optim.optimizer in ("spring", "cg"))
    for path in map(Path, filter(None, (cfg.log.save_path, cfg.log.restore_path))):
        if folder.is_ours(locate(path)):
            if not (our_network or joint):
                raise InputError(
                    f"{path} holds a run of globe-ferminet's trainer, which cannot continue as "
                    f"{cfg.network.network_type!r}. Set network.network_type as it was, or choose "
                    "another folder."
                )
            return True
        if folder.is_ferminets(path):
            if asked:
                raise InputError(
                    f"{path} holds a run of FermiNet's own trainer, which cannot train jointly or "
                    "with spring or cg. Use kfac, adam, lamb or none, or choose another folder."
                )
            return False
    return asked


def _route(stock_train: Callable[..., Any], cfg: ConfigDict, writer_manager: Any) -> Any:
    from ferminet import networks

    if wants_our_trainer(cfg):
        return trainer_entry_point(cfg, writer_manager)
    if cfg.network.network_type not in registry.network_names():
        refuse_ignored_keys(flat_config(cfg), our_network=False)
        return stock_train(cfg, writer_manager)
    # Unpatched, FermiNet builds only its own networks, so ours stands in for one of them.
    disguised = cfg.copy_and_resolve_references()
    network = constructors.as_ferminet_network(disguised)
    disguised.network.network_type = "ferminet"
    # folx and kfac-jax add products of their own, outside the network's functions.
    with replaced(networks, "make_fermi_net", lambda *_, **__: network), full_products():
        return stock_train(disguised, writer_manager)


def register() -> None:
    if not ferminet_installed():
        raise InputError("FermiNet is not installed. Install it, or use globe_ferminet.train.")
    require_kfac_jax()
    from ferminet import train

    stock_train = train.train
    if getattr(stock_train, "routes_to_globe", False):
        return

    @functools.wraps(stock_train)
    def routed(cfg: ConfigDict, writer_manager: Any = None) -> Any:
        with _as_our_command():
            return _route(stock_train, cfg, writer_manager)

    routed.routes_to_globe = True  # type: ignore[attr-defined]
    train.train = routed


def register_if_hosted() -> None:
    """Registers only under FermiNet. Config files call this, and both commands load those."""
    if "ferminet.train" in sys.modules:
        register()
