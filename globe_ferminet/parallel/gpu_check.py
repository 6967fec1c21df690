"""Refuses to run on the CPU where JAX was meant to use a GPU and has fallen back."""

import importlib.metadata
import os

import jax

from globe_ferminet.errors import InputError

_CUDA_VERSIONS = (12, 13)


def require_installed_gpu() -> None:
    """Starts JAX's backend, so it must follow `join_hosts`."""
    plugins = {
        cuda: found.version
        for cuda in _CUDA_VERSIONS
        for found in importlib.metadata.distributions(name=f"jax-cuda{cuda}-plugin")
    }
    hidden = os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")
    if not plugins or hidden or jax.config.jax_platforms == "cpu":  # type: ignore[attr-defined]
        return
    try:
        cause = "JAX found no GPU" if jax.default_backend() == "cpu" else ""
    except RuntimeError as error:
        cause = " ".join(str(error).split()).rstrip(".")
    if not cause:
        return
    cuda, jaxlib = max(plugins), importlib.metadata.version("jaxlib")
    cure = "Check the driver with nvidia-smi"
    if plugins[cuda] != jaxlib:
        cause = f"it does not match jaxlib {jaxlib}"
        cure = f"Run pip install 'jax[cuda{cuda}]=={jax.__version__}'"
    raise InputError(
        f"JAX's plugin for CUDA {cuda}, version {plugins[cuda]}, is installed but did not load: "
        f"{cause}. {cure}, or set JAX_PLATFORMS=cpu to use the CPU."
    )
