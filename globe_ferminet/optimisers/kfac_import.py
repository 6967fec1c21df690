"""Imports kfac-jax, whose release on PyPI does not import with JAX 0.11 or newer."""

import importlib

import jax

from globe_ferminet.errors import InputError


def require_kfac_jax() -> None:
    try:
        importlib.import_module("kfac_jax")
    except Exception as error:  # a version that does not fit can fail in any way
        raise InputError(
            f"kfac-jax, which FermiNet and optim.optimizer=kfac need, does not import with JAX "
            f"{jax.__version__} ({type(error).__name__}: {error}). Install it from its git "
            "repository, google-deepmind/kfac-jax, or install 'jax<0.9.2'."
        ) from None
