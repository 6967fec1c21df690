"""Compiles functions that share their walkers out over devices and processes.

Arguments and results are replicated, so each process can inspect all of the state. A function
takes its share of the walkers with `own_share` and reunites them with `gather`. What is too large
for that passes from one compiled function to the next as `SHARES`.
"""

import concurrent.futures
import contextlib
import functools
import gc
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from globe_ferminet.laplacian.hints import compiler_options, tuned_for_cpu
from globe_ferminet.parallel import TUNING_ALLOWED
from globe_ferminet.parallel.compile_waits import COMPILE_WAITS

AXIS = "walkers"
WHOLE, SHARES = PartitionSpec(), PartitionSpec(None, AXIS)  # the walkers are axis 1
_CPU_COMPILER = concurrent.futures.ThreadPoolExecutor(2, "compile")
# An accelerator's compiler times its kernels on the device, and processes must compile in order.
_ACCELERATOR_COMPILER = concurrent.futures.ThreadPoolExecutor(1, "compile")


def full_products() -> contextlib.AbstractContextManager[None]:
    """Full-precision matrix products: the GPU default, TF32, visibly biases a Laplacian."""
    return jax.default_matmul_precision("highest")


@contextlib.contextmanager
def precision(dtype: Any) -> Iterator[None]:
    with jax.enable_x64(np.dtype(dtype) == np.float64), full_products():
        yield


@contextlib.contextmanager
def _without_collections() -> Iterator[None]:
    """Tracing makes many small objects, and collecting among them only costs time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def device_count() -> int:
    return jax.lax.axis_size(AXIS)


def own_share(x: Array, axis: int = 1) -> Array:
    size = x.shape[axis] // device_count()
    return jax.lax.dynamic_slice_in_dim(x, jax.lax.axis_index(AXIS) * size, size, axis)


def gather(tree: Any, axis: int = 1) -> Any:
    return tree if device_count() == 1 else jax.lax.all_gather(tree, AXIS, axis=axis, tiled=True)


def total(tree: Any) -> Any:
    return tree if device_count() == 1 else jax.lax.psum(tree, AXIS)


def average(tree: Any) -> Any:
    return tree if device_count() == 1 else jax.lax.pmean(tree, AXIS)


class Devices:
    def __init__(self, dtype: Any, devices: Sequence[Any] | None = None) -> None:
        self.dtype = np.dtype(dtype)
        self.mesh = Mesh(np.array(devices or jax.devices()), (AXIS,))
        self.replicated = NamedSharding(self.mesh, WHOLE)

    def about(self) -> dict[str, Any]:
        """The hardware's fields of results.json."""
        first = self.mesh.devices.flat[0]
        return {"platform": first.platform, "device": first.device_kind, "devices": self.mesh.size}

    def put(self, tree: Any) -> Any:
        def replicate(x: Any) -> Array:
            x = np.array(x)  # a copy, since compiled functions may reuse the memory
            return jax.make_array_from_callback(x.shape, self.replicated, lambda _: x)

        with precision(self.dtype):
            return jax.tree.map(replicate, tree)


# A few runs' worth. On a CPU, each holds hundreds of memory maps, of which Linux allows 65,530.
@functools.lru_cache(maxsize=40)
def _shared_slot(_key: Hashable) -> list[Any]:
    """The list in which the first `Program` with this key leaves its result shapes and its code."""
    return []


forget_programs = _shared_slot.cache_clear


class Program:
    """A function of fixed shapes, which can compile in the background while others run.

    `identity` holds everything but the arguments on which the function depends. In a tuned
    process, functions of equal identity and shapes are traced and compiled only once.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        devices: Devices,
        identity: Hashable,
        donate: tuple[int, ...] = (),
        takes: Any = WHOLE,
        gives: Any = WHOLE,
        one_thread: bool = False,
    ) -> None:
        self._dtype, self._tracing, self._one_thread = devices.dtype, threading.Lock(), one_thread
        self._identity = identity, devices.mesh, devices.dtype, one_thread, tuned_for_cpu()
        self.jitted = jax.jit(
            jax.shard_map(
                function, mesh=devices.mesh, in_specs=takes, out_specs=gives, check_vma=False
            ),
            in_shardings=jax.tree.map(lambda spec: NamedSharding(devices.mesh, spec), takes),
            donate_argnums=donate,
        )
        self._compiled: concurrent.futures.Future[Any] | None = None

    def prepare(self, *args: Any) -> Any:
        """Starts to compile for arguments of these shapes. Returns the shapes of the result."""
        with self._tracing:
            if self._compiled is None:
                leaves, tree = jax.tree.flatten(args)
                key = self._identity, tree, *((x.shape, x.dtype) for x in leaves)
                slot = _shared_slot(key) if TUNING_ALLOWED.is_set() else []
                if not slot:
                    slot[:] = self._compile(*args)
                self._shapes, self._compiled = slot
        return self._shapes

    def _compile(self, *args: Any) -> tuple[Any, concurrent.futures.Future[Any]]:
        with COMPILE_WAITS.waiting(), precision(self._dtype), _without_collections():
            lowered = self.jitted.lower(*args)
        options = compiler_options(self._one_thread)
        compiler = _CPU_COMPILER if tuned_for_cpu() else _ACCELERATOR_COMPILER
        return lowered.out_info, compiler.submit(lowered.compile, options)

    def __call__(self, *args: Any) -> Any:
        self.prepare(*args)
        assert self._compiled
        if not self._compiled.done():
            with COMPILE_WAITS.waiting():
                self._compiled.result()
        with precision(self._dtype):
            return self._compiled.result()(*args)
