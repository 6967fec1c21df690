"""KFAC's keys, and the import of kfac-jax, which takes a second and fails on some JAX versions."""

import dataclasses
import importlib

import jax

from globe_ferminet.constraints import Fraction
from globe_ferminet.errors import InputError


@dataclasses.dataclass(frozen=True)
class KfacSettings:
    damping: float = 1e-3
    cov_ema_decay: Fraction = 0.95
    norm_constraint: float = 1e-3
    invert_every: int = 1


def require_kfac_jax() -> None:
    try:
        importlib.import_module("kfac_jax")
    except Exception as error:  # a version that does not fit can fail in any way
        raise InputError(
            f"kfac-jax, which FermiNet and optim.optimizer=kfac need, does not import with JAX "
            f"{jax.__version__} ({type(error).__name__}: {error}). Install it from its git "
            "repository, google-deepmind/kfac-jax, or install 'jax<0.9.2'."
        ) from None
