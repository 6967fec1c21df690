"""Runs a program on parts of the walkers side by side, one for each CPU core.

XLA shares out only large operations among cores, and sampling consists of small ones.
"""

import concurrent.futures
import math
import os
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

_FEWEST_WALKERS = 4
_CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
_THREADS = concurrent.futures.ThreadPoolExecutor(_CORES, "lane")


class Lanes(NamedTuple):
    parts: int
    walkers: int  # per molecule, over all parts

    def split(self, array: np.ndarray) -> list[np.ndarray]:
        """Equal parts of axis 1. The last is filled with repeats."""
        filled = np.arange(math.ceil(self.walkers / self.parts) * self.parts) % self.walkers
        return [array[:, indices] for indices in np.split(filled, self.parts)]

    def join(self, parts: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate(parts, axis=1)[:, : self.walkers]

    def map(self, function: Callable[..., Any], *parts: Sequence[Any]) -> list[Any]:
        """The results as NumPy arrays."""
        run = map if self.parts == 1 else _THREADS.map
        return list(run(lambda *args: jax.tree.map(np.asarray, function(*args)), *parts))


def choose_lanes(walkers: int, devices: int) -> Lanes:
    """Several devices, or an accelerator, already work in parallel."""
    alone_on_cpu = devices == 1 and jax.default_backend() == "cpu"
    return Lanes(max(min(_CORES, walkers // _FEWEST_WALKERS), 1) if alone_on_cpu else 1, walkers)
