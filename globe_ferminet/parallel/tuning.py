"""Changes to the whole process that make runs faster. They last, so they are made on request."""

import contextlib
import ctypes
import os
from pathlib import Path

import jax
from jaxlib import utils as jaxlib_utils

from globe_ferminet.parallel import TUNING_ALLOWED

_XLA_FATAL_ONLY = 3
_SKIPPED_PASSES = "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def tune_if_allowed() -> None:
    """Starts JAX's backend, so it must follow `join_hosts`."""
    if TUNING_ALLOWED.is_set():
        _start_backend()
        _cache_compilations()
        _keep_freed_memory()


def _start_backend() -> None:
    """Turns off two LLVM passes that cost a third of the compile time on a CPU and gain little.

    XLA reads these flags only when it starts, so this does nothing if JAX is already in use.
    """
    flags = os.environ.get("XLA_FLAGS", "")
    if "xla_backend_extra_options" not in flags:
        os.environ["XLA_FLAGS"] = f"{flags} --xla_backend_extra_options={_SKIPPED_PASSES}"
    try:
        jax.devices()
    finally:
        os.environ["XLA_FLAGS"] = flags


def _cache_compilations() -> None:
    """Unless the user has chosen a place, or turned the cache off."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "1" and jax.default_backend() == "cpu":
        # At this default level, XLA logs a false error for each cache hit. Real ones still raise.
        jaxlib_utils.absl_set_min_log_level(_XLA_FATAL_ONLY)
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    with contextlib.suppress(OSError, RuntimeError):  # no usable home: run without the cache
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "globe-ferminet"
        folder.mkdir(parents=True, exist_ok=True)
        jax.config.update("jax_compilation_cache_dir", str(folder))


def _keep_freed_memory() -> None:
    """XLA allocates its work space anew for each call, and glibc would fault it all in again."""
    if jax.default_backend() == "cpu":
        with contextlib.suppress(OSError, AttributeError, TypeError):  # not glibc
            mallopt = ctypes.CDLL(None).mallopt
            for option, value in [
                (_M_MMAP_MAX, 0),
                (_M_TRIM_THRESHOLD, 2**31 - 1),
                (_M_ARENA_MAX, 1),
            ]:
                mallopt(option, value)
