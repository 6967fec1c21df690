"""Steers how XLA fuses operations on a CPU.

Left alone, it merges long elementwise chains into one loop and then recomputes a chain for every
entry of each broadcast that reads it, which makes Moon's Laplacian ten times slower. `stored`
cuts the chains. It and the unrolled sums are plain operations outside `cpu_kernels`, because
folx and kfac-jax have to recognise what they trace.
"""

import contextlib
import contextvars
import functools
import operator
import os
from collections.abc import Iterator
from typing import Any

import jax
from jaxtyping import Array

ACCELERATOR_PATHS = "GLOBE_FERMINET_ACCELERATOR_PATHS"
_LONGEST_UNROLLED, _STAGE = 12, 6
_LARGE = 2**18  # weights
_STORE = contextvars.ContextVar("store", default=False)
_UNROLL = contextvars.ContextVar("unroll", default=False)
_PLAIN = contextvars.ContextVar("plain", default=False)


def tuned_for_cpu() -> bool:
    """Whether to take the code's paths for a CPU. The variable lets a CPU check the others."""
    return jax.default_backend() == "cpu" and not os.environ.get(ACCELERATOR_PATHS)


def compiler_options(one_thread: bool = False) -> dict[str, Any]:
    """XLA_FLAGS overrides each of them. `one_thread` suits a program that runs on every core."""
    if not tuned_for_cpu():
        return {}
    options = {
        "xla_disable_hlo_passes": "cse_barrier_expander",  # it would drop `stored` before fusing
        "xla_cpu_use_fusion_emitters": False,  # the older emitters compile faster
        "xla_backend_optimization_level": 1,  # a third less compiling, and no slower
    }
    if one_thread:
        options["xla_disable_hlo_passes"] = "cse_barrier_expander,cpu-parallel-task-assigner"
        options["xla_cpu_multi_thread_eigen"] = False
    flags = os.environ.get("XLA_FLAGS", "")
    return {k: v for k, v in options.items() if k not in flags and compiler_knows(k, v)}


@functools.cache
def compiler_knows(option: str, value: Any) -> bool:
    """XLA drops options from one version to the next, and then refuses them."""
    try:
        jax.jit(lambda: ()).lower().compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@contextlib.contextmanager
def cpu_kernels(unroll: bool = True) -> Iterator[None]:
    """Turns the hints on while tracing. Unrolled sums vectorise, but are slow to differentiate."""
    on_cpu = tuned_for_cpu()
    tokens = _STORE.set(on_cpu), _UNROLL.set(on_cpu and unroll)
    try:
        yield
    finally:
        for token in tokens:
            token.var.reset(token)


@contextlib.contextmanager
def plain_sums() -> Iterator[None]:
    """Overrules every `cpu_kernels` within: no sum is unrolled."""
    token = _PLAIN.set(True)
    try:
        yield
    finally:
        _PLAIN.reset(token)


def stored(x: Array) -> Array:
    """x, computed once into memory."""
    return jax.lax.optimization_barrier(x) if _STORE.get() else x


def unrolls(length: int) -> bool:
    return _UNROLL.get() and not _PLAIN.get() and length <= _LONGEST_UNROLLED


def fold(x: Array, axis: int) -> Array:
    """x.sum(axis)."""
    return _unrolled_sum(axis % x.ndim - x.ndim, x) if unrolls(x.shape[axis]) else x.sum(axis)


def contract(a: Array, b: Array, axis: int) -> Array:
    """(a * b).sum(axis), for a negative axis."""
    return _unrolled_sum(axis, a, b) if unrolls(a.shape[axis]) else (a * b).sum(axis)


@functools.partial(jax.jit, static_argnums=0)  # so that each shape is traced only once
def _unrolled_sum(axis: int, *factors: Array) -> Array:
    """The sum of the factors' product over a negative axis, term by term."""

    def term(index: int) -> Array:
        entries = (jax.lax.index_in_dim(x, index, x.ndim + axis, keepdims=False) for x in factors)
        return functools.reduce(operator.mul, entries)

    return functools.reduce(operator.add, map(term, range(factors[0].shape[axis])))


def dot_leading(a: Array, b: Array) -> Array:
    """A long sum, as over the 3N coordinates, is unrolled in two stages."""
    if unrolls(len(a)) or not unrolls(_STAGE) or len(a) % _STAGE:
        return contract(a, b, -a.ndim)
    a, b = (x.reshape(_STAGE, -1, *x.shape[1:]) for x in (a, b))
    return stored(fold(stored(contract(a, b, -a.ndim)), 0))


def matmul(rows: Array, weights: Array) -> Array:
    """rows @ weights. Under vmap, the backward pass of a plain product transposes the weights."""
    return _matmul(rows, weights) if _STORE.get() and weights.size > _LARGE else rows @ weights


@jax.custom_batching.custom_vmap
def _times_transposed(rows: Array, weights: Array) -> Array:
    return jax.numpy.inner(rows, weights)


@_times_transposed.def_vmap
def _as_more_rows(size: int, _batched: Any, rows: Array, weights: Array) -> tuple[Array, bool]:
    product = _times_transposed(rows.reshape(-1, rows.shape[-1]), weights)
    return product.reshape(size, -1, len(weights)), True


_matmul: Any = jax.custom_vjp(lambda rows, weights: rows @ weights)
_matmul.defvjp(
    lambda rows, weights: (rows @ weights, (rows, weights)),
    lambda saved, gradient: (_times_transposed(gradient, saved[1]), saved[0].T @ gradient),
)
