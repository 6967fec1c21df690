"""What becomes of our config keys when FermiNet's own trainer runs the job."""

import warnings
from collections.abc import Mapping
from typing import Any

import jax

from globe_ferminet.errors import InputError
from globe_ferminet.settings.keys import Settings, flat_settings

# By prefix. Every other key is FermiNet's own, or belongs to a network or optimiser not in use.
REFUSED = (
    "distributed.",
    "evaluate.",
    "mcmc.jumps",
    "mcmc.local_scaling",
    "mcmc.spin_swaps",
    "minutes",
    "molecules_per_step",
    "observables.differences",
    "observables.forces",
    "optim.cool_down",
    "optim.seconds",
    "system.active_space",
    "system.pp.points",
    "system.pp.spheres",
)
HONOURED_FOR_OUR_NETWORKS = (
    "debug.seed",
    "pretrain.batch_size",
    "pretrain.cool_down",
    "pretrain.core_share",
    "pretrain.lr.",
    "pretrain.regulariser",
)


def refuse_ignored_keys(values: Mapping[str, Any], our_network: bool) -> None:
    refused = REFUSED if our_network else REFUSED + HONOURED_FOR_OUR_NETWORKS
    allowed = {k: v for k, v in flat_settings(Settings()).items() if k.startswith(refused)}
    if our_network:
        allowed["system.states"] = 0
    if our_network and values.get("pretrain.iterations"):
        allowed["pretrain.scf_fraction"] = 1.0
    for key, default in allowed.items():
        if values.get(key, default) != default:
            raise InputError(
                f"{key} is {values[key]!r}, which FermiNet's own trainer cannot honour here. "
                f"Set it to {default!r}, or train one of our networks with optim.optimizer=spring."
            )
    if values.get("precision", "float32") != "float32" and not jax.config.jax_enable_x64:  # type: ignore[attr-defined]
        raise InputError(
            f"precision is {values['precision']!r}, but FermiNet's own trainer follows JAX's "
            "setting. Set JAX_ENABLE_X64=1 as well, or precision=float32."
        )
    if values.get("optim.laplacian") == "forward":
        raise InputError(
            "optim.laplacian is 'forward', which FermiNet's own trainer lacks. Set it to folx."
        )
    if values.get("mcmc.steps") == 0:
        raise InputError(
            "mcmc.steps is 0, at which FermiNet's own trainer never moves. Set it to 10."
        )


def trainer_works() -> bool:
    """FermiNet's trainer calls, through kfac-jax, a function that JAX 0.10 removed."""
    with warnings.catch_warnings(action="ignore"):
        return callable(getattr(jax, "device_put_replicated", None))


def require_working_trainer() -> None:
    if not trainer_works():
        raise InputError(
            f"FermiNet's own trainer does not run on JAX {jax.__version__}. Install 'jax<0.10', or "
            "train one of our networks with optim.optimizer=spring."
        )
