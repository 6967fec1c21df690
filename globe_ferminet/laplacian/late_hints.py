"""Applies the CPU's hints to a function after it has been differentiated.

A backward pass turns each broadcast into a sum and each slice into padding. XLA fuses those with
their neighbours into scalar loops, and no hint in the forward code can reach them.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.extend import core
from jaxtyping import Array

from globe_ferminet.laplacian.hints import (
    cpu_kernels,
    fold,
    plain_sums,
    stored,
    tuned_for_cpu,
    unrolls,
)

# Operations that only call a function, and the parameter that holds it
_CALLS = {"jit": "jaxpr", "custom_jvp_call": "call_jaxpr", "custom_vjp_call": "call_jaxpr"}
_LONGEST_STAGE = 8


def hinted_afterwards(function: Callable[..., Any]) -> Callable[..., Any]:
    """The same function, with its sums unrolled and its copies kept apart from arithmetic."""
    if not tuned_for_cpu():
        return function

    def hinted(*args: Any) -> Any:
        with cpu_kernels():
            with plain_sums():
                traced, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
            results = _replay(traced, jax.tree.leaves(args))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return hinted


def _replay(traced: core.ClosedJaxpr, args: Sequence[Array]) -> list[Array]:
    jaxpr = traced.jaxpr
    values = dict(zip([*jaxpr.constvars, *jaxpr.invars], [*traced.consts, *args], strict=True))

    def read(variable: Any) -> Any:
        return variable.val if isinstance(variable, core.Literal) else values[variable]

    for equation in jaxpr.eqns:
        found = _apply(equation, [*map(read, equation.invars)])
        results = found if equation.primitive.multiple_results else [found]
        values.update(zip(equation.outvars, results, strict=True))
    return [*map(read, jaxpr.outvars)]


def _apply(equation: core.JaxprEqn, operands: list[Array]) -> Any:
    primitive, params = equation.primitive, equation.params
    if primitive.name in _CALLS:
        return _replay(params[_CALLS[primitive.name]], operands)
    if primitive.name == "reduce_sum":
        return functools.reduce(_sum, sorted(params["axes"], reverse=True), operands[0])
    if primitive.name in ("pad", "concatenate"):
        return stored(primitive.bind(*map(stored, operands), **params))
    return primitive.bind(*operands, **params)


def _sum(x: Array, axis: int) -> Array:
    """A long sum over a leading axis is unrolled in stages."""
    length = x.shape[axis]
    if length < 2:
        return x.sum(axis)
    if unrolls(length):
        return stored(fold(x, axis))
    stages = [k for k in range(2, _LONGEST_STAGE + 1) if length % k == 0 and axis < x.ndim - 1]
    if not stages:
        return stored(stored(x).sum(axis))
    parts = x.reshape(*x.shape[:axis], stages[-1], -1, *x.shape[axis + 1 :])
    return _sum(_sum(parts, axis), axis)
