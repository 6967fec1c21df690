"""Changes to the whole process that make runs faster. They last, so they are made on request."""

import contextlib
import ctypes
import os
import secrets
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache
from jaxlib import utils as jaxlib_utils

from globe_ferminet.parallel import TUNING_ALLOWED
from globe_ferminet.parallel.gpu_check import require_installed_gpu
from globe_ferminet.parallel.hosts import is_writer, largest_over_hosts, wait_for_hosts

_XLA_FATAL_ONLY = 3
_SKIPPED_PASSES = "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"
_M_TRIM_THRESHOLD, _M_MMAP_MAX, _M_ARENA_MAX = -1, -4, -8


def tune_if_allowed() -> None:
    """Tunes the process if allowed. It starts JAX's backend, so it must follow `join_hosts`."""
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
        require_installed_gpu()  # its message is clearer than that of a failed start
        jax.devices()
    finally:
        os.environ["XLA_FLAGS"] = flags


def _cache_compilations() -> None:
    """Turns on JAX's compilation cache, unless the user has chosen a place or turned it off."""
    if os.environ.get("TF_CPP_MIN_LOG_LEVEL") == "1" and jax.default_backend() == "cpu":
        # At this default level, XLA logs a false error for each cache hit. Real ones still raise.
        jaxlib_utils.absl_set_min_log_level(_XLA_FATAL_ONLY)
    if jax.config.jax_compilation_cache_dir is not None:  # type: ignore[attr-defined]
        return
    folder = None
    with contextlib.suppress(OSError, RuntimeError):  # no usable home: run without the cache
        place = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "globe-ferminet"
        place.mkdir(parents=True, exist_ok=True)
        folder = place
    if jax.process_count() > 1 and not _shared_by_all_hosts(folder):
        # JAX lets only the first process write, so that one alone would later skip compiling.
        folder = None
    if folder:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        compilation_cache.reset_cache()  # an earlier compilation has noted that there was none


def _shared_by_all_hosts(folder: Path | None) -> bool:
    """Whether every process sees a file that the first one writes."""
    [token] = largest_over_hosts([secrets.randbits(31)])
    probe = folder and folder / f".seen-{token}"
    with contextlib.suppress(OSError):
        if probe and is_writer():
            probe.touch()
    wait_for_hosts()
    [missed] = largest_over_hosts([not (probe and probe.exists())])
    if probe and is_writer():
        probe.unlink(missing_ok=True)
    return not missed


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
