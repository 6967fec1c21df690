"""Runs compiled functions on parts of the walkers side by side, one for each CPU core.

XLA shares out only large operations among cores, and the work on walkers consists of small ones.
"""

import concurrent.futures
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from globe_ferminet.laplacian.hints import tuned_for_cpu

_FEWEST_WALKERS = 4
_ALIGNMENT = 64  # bytes; XLA uses such memory without a copy
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_THREADS = concurrent.futures.ThreadPoolExecutor(CORES, "lane")


class Lanes(NamedTuple):
    parts: int
    walkers: int  # per molecule, over all parts

    @property
    def size(self) -> int:
        return math.ceil(self.walkers / self.parts)

    @property
    def busy(self) -> bool:
        """Whether the lanes take every core, so that more threads would only be in their way."""
        return 1 < self.parts == CORES

    def own(self, lane: int) -> np.ndarray:
        """The walker in each of the lane's places. The last lane is filled with repeats."""
        return np.arange(self.size) % min(self.size, self.walkers - lane * self.size)

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        """Equal parts of axis 1."""
        return [array[:, lane * self.size + self.own(lane)] for lane in range(self.parts)]

    def join(self, parts: Sequence[Any]) -> Any:
        """Undoes `split` for each array of a tree. Several lanes share the CPU's memory."""
        if self.parts == 1:
            return parts[0]
        whole = jax.tree.map(
            lambda x: _aligned((len(x), self.walkers, *x.shape[2:]), x.dtype), parts[0]
        )

        def copy(lane: int) -> None:
            for target, source in zip(*map(jax.tree.leaves, (whole, parts[lane])), strict=True):
                places = target[:, lane * self.size : (lane + 1) * self.size]
                places[...] = np.asarray(source)[:, : places.shape[1]]

        self.map(copy, range(self.parts))
        return whole

    def map(self, function: Callable[..., Any], *parts: Sequence[Any]) -> list[Any]:
        """Calls `function` on each lane's thread and waits. A single lane does not wait."""
        if self.parts == 1:
            return list(map(function, *parts))
        return list(_THREADS.map(lambda *args: jax.block_until_ready(function(*args)), *parts))


def _aligned(shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    size = math.prod(shape) * dtype.itemsize
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return memory[start : start + size].view(dtype).reshape(shape)


def choose_lanes(walkers: int, devices: int) -> Lanes:
    """One lane per CPU core, or just one where devices already work in parallel."""
    if devices > 1 or not tuned_for_cpu():
        return Lanes(1, walkers)
    size = Lanes(max(min(CORES, walkers // _FEWEST_WALKERS), 1), walkers).size
    return Lanes(math.ceil(walkers / size), walkers)
