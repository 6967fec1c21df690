"""Routes FermiNet's `train.train` to our trainer or networks, and all else straight through."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from ml_collections import ConfigDict

from globe_ferminet.errors import InputError
from globe_ferminet.networks import registry
from globe_ferminet.plugin import constructors, ferminet_installed, host_command_errors, replaced
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.plugin.molecules import config_molecules
from globe_ferminet.runs.training import train_run
from globe_ferminet.settings.config import TRAINER, read_settings
from globe_ferminet.settings.keys import with_values

DEFAULT_FOLDER = "runs/joint"


def train_jointly(cfg: ConfigDict, writer_manager: Any = None) -> dict[str, Any]:
    """Our trainer, with the signature of FermiNet's."""
    if writer_manager is not None:
        raise InputError("Joint training writes its own train_stats.csv. Pass no writer_manager.")
    settings = read_settings(cfg)
    settings = with_values(settings, {"log.save_path": settings.log.save_path or DEFAULT_FOLDER})
    return train_run(settings, config_molecules(cfg), default_backend())


def trainer_entry_point(cfg: ConfigDict, writer_manager: Any = None) -> dict[str, Any]:
    with host_command_errors():
        return train_jointly(cfg, writer_manager)


def network_entry_point(cfg: ConfigDict) -> Any:
    with host_command_errors():
        return constructors.as_ferminet_network(cfg)


def wants_joint_training(cfg: ConfigDict) -> bool:
    if cfg.get("trainer") == TRAINER or cfg.system.get("molecules"):
        return True
    return (
        cfg.optim.optimizer in ("spring", "cg")
        and cfg.network.network_type in registry.network_names()
    )


def _route(stock_train: Callable[..., Any], cfg: ConfigDict, writer_manager: Any) -> Any:
    from ferminet import networks

    if wants_joint_training(cfg):
        return train_jointly(cfg, writer_manager)
    if cfg.network.network_type not in registry.network_names():
        return stock_train(cfg, writer_manager)
    network = constructors.as_ferminet_network(cfg)
    # Unpatched, FermiNet builds only its own networks, so ours stands in for one of them.
    disguised = cfg.copy_and_resolve_references()
    disguised.network.network_type = "ferminet"
    with replaced(networks, "make_fermi_net", lambda *_, **__: network):
        return stock_train(disguised, writer_manager)


def register() -> None:
    if not ferminet_installed():
        raise InputError("FermiNet is not installed. Install it, or use globe_ferminet.train.")
    from ferminet import train

    stock_train = train.train
    if getattr(stock_train, "routes_to_globe", False):
        return

    @functools.wraps(stock_train)
    def routed(cfg: ConfigDict, writer_manager: Any = None) -> Any:
        with host_command_errors():
            return _route(stock_train, cfg, writer_manager)

    routed.routes_to_globe = True  # type: ignore[attr-defined]
    train.train = routed


def register_if_hosted() -> None:
    """For config files, which both commands load."""
    if "ferminet.train" in sys.modules:
        register()
