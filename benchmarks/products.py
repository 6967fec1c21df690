"""Counts the floating-point operations in the matrix products that a call runs."""

import math
from collections.abc import Callable
from typing import Any

import jax
from jax.extend import core
from jax.interpreters import partial_eval

from globe_ferminet.parallel.devices import Program
from globe_ferminet.plugin import replaced


def product_flops(function: Callable[[], Any]) -> float:
    counts, call = [], Program.__call__

    def counting(program: Program, *args: Any) -> Any:
        jaxpr = jax.make_jaxpr(program.jitted)(*args).jaxpr
        # XLA drops the products that no output needs.
        counts.append(_in_jaxpr(partial_eval.dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars))[0]))
        return call(program, *args)

    with replaced(Program, "__call__", counting):
        function()
    return sum(counts)


def _in_jaxpr(jaxpr: core.Jaxpr) -> float:
    total = 0.0
    for equation in jaxpr.eqns:
        if equation.primitive.name == "dot_general":
            (summed, _), _ = equation.params["dimension_numbers"]
            depth = math.prod(equation.invars[0].aval.shape[axis] for axis in summed)
            total += 2 * depth * equation.outvars[0].aval.size
        for value in equation.params.values():
            inner = value.jaxpr if isinstance(value, core.ClosedJaxpr) else value
            if isinstance(inner, core.Jaxpr):
                total += equation.params.get("length", 1) * _in_jaxpr(inner)
    return total
