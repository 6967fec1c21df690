"""Named parameters and dense layers.

Parameters are a flat dict of arrays. A network asks its `Scope` for them by name, so one function
both defines and applies it. Every dense layer passes through here, which is what lets the
optimisers see each layer's inputs and output gradients.
"""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.hints import matmul
from globe_ferminet.laplacian.jet import Value

Params: TypeAlias = dict[str, Array]
Role: TypeAlias = Literal["matrix", "table", "scale", "plain"]

SQRT_HALF = math.sqrt(0.5)
_SILU_GAIN = 1.7868  # unit variance for a standard normal input
_TRUNCATED_STD = 0.8796  # of a standard normal cut at two deviations


def silu(x: Array) -> Array:
    return _SILU_GAIN * x * jax.lax.logistic(x)


def activation(x: Value) -> Value:
    return jet.elementwise(silu, x)


class ParamSpec(NamedTuple):
    shape: tuple[int, ...]
    mean: Any
    std: Any
    role: Role

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        noise = rng.standard_normal(self.shape)
        if self.role == "matrix":
            while (far := np.abs(noise) > 2).any():
                noise[far] = rng.standard_normal(far.sum())
            noise /= _TRUNCATED_STD
        return self.mean + self.std * noise


class LayerSpec(NamedTuple):
    """A layer's output is the sum of input @ parameter over `inputs`, for each of `copies`."""

    inputs: dict[str, int]  # parameter name to input width; 1 for a bias
    copies: int
    rows: int
    width: int


@dataclasses.dataclass
class Layout:
    """The parameters and layers that a network declared while it was traced."""

    params: dict[str, ParamSpec] = dataclasses.field(default_factory=dict)
    layers: dict[str, LayerSpec] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass
class Tape:
    """Adds `probes` to the outputs of the layers that they name, and keeps those layers' inputs."""

    probes: dict[str, Array]
    inputs: dict[str, Array] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass(frozen=True)
class Scope:
    params: Params
    prefix: str = ""
    layout: Layout | None = None  # if set, parameters are declared here instead of read
    tape: Tape | None = None

    def child(self, name: str) -> Scope:
        return dataclasses.replace(self, prefix=f"{self.prefix}{name}/")

    def param(
        self,
        name: str,
        shape: tuple[int, ...],
        mean: Any = 0.0,
        std: Any = 0.0,
        role: Role = "plain",
    ) -> Array:
        """A parameter that starts as a normal draw."""
        path = self.prefix + name
        if self.layout is None:
            return self.params[path]
        if path in self.layout.params:
            raise ValueError(f"The parameter {path} is used twice. Give each use its own name.")
        self.layout.params[path] = ParamSpec(shape, mean, std, role)
        return jnp.zeros(shape)

    def dense(
        self,
        name: str,
        x: Value,
        width: int,
        *,
        bias: bool = True,
        std: float | None = None,
        bias_std: float = 0.0,
    ) -> Value:
        """An affine map of the last axis. Weights start with variance 1 / fan-in."""
        fan_in = x.shape[-1]
        std = fan_in**-0.5 if std is None else std
        weights = self.param(f"{name}/w", (fan_in, width), 0.0, std, "matrix")
        y = jet.linear(lambda rows: jnp.dot(rows, weights), x)
        if bias:
            y = y + self.param(f"{name}/b", (width,), 0.0, bias_std)
        return self._record(name, {"w": x, "b": None} if bias else {"w": x}, y, copies=1)

    def lookup(
        self, name: str, one_hot: Array, size: int | tuple[int, ...], std: Any = 1.0
    ) -> Array:
        """Entries of a table, each a vector of this length or an array of this shape."""
        shape = (size,) if isinstance(size, int) else size
        table = self.param(f"{name}/table", (one_hot.shape[-1], *shape), 0.0, std, "table")
        rows = one_hot @ table.reshape(len(table), -1)
        rows = self._record(name, {"table": one_hot}, rows, copies=1)
        return rows.reshape(*one_hot.shape[:-1], *shape)

    def stacked(self, name: str, x: Array, width: int, one_hot: Array | None = None) -> Array:
        """Separate linear maps for the entries of the first axis, each plus rows of a table."""
        copies, fan_in = len(x), x.shape[-1]
        shape = (copies, fan_in, width) if copies > 1 else (fan_in, width)
        weights = self.param(f"{name}/w", shape, 0.0, fan_in**-0.5, "matrix")
        inputs: dict[str, Array | None] = {"w": x}
        y = per_copy(x, weights)
        if one_hot is not None:
            table = self.param(f"{name}/table", (copies, one_hot.shape[-1], width), 0, 1, "table")
            inputs["table"] = one_hot = jnp.broadcast_to(one_hot, (*x.shape[:-1], table.shape[1]))
            y += per_copy(one_hot, table)
        return self._record(name, inputs, y, copies)

    def _record(self, name: str, inputs: dict[str, Value], y: Value, copies: int) -> Value:
        path = self.prefix + name
        rows = math.prod(y.shape[:-1]) // copies
        if self.layout is not None:
            widths = {f"{path}/{k}": 1 if x is None else x.shape[-1] for k, x in inputs.items()}
            self.layout.layers[path] = LayerSpec(widths, copies, rows, y.shape[-1])
        if self.tape is None or path not in self.tape.probes:
            return y
        ones = jnp.ones((*y.shape[:-1], 1), y.dtype)
        joined = jnp.concatenate([ones if x is None else x for x in inputs.values()], axis=-1)
        self.tape.inputs[path] = joined.reshape(copies, rows, -1)
        return y + self.tape.probes[path].reshape(y.shape)


def per_copy(x: Array, weights: Array) -> Array:
    """(copies, ..., i) times (copies, i, o). XLA transposes the operands of a batched product."""
    if len(x) > 1:
        return jax.lax.dot_general(x, weights, (((x.ndim - 1,), (1,)), ((0,), (0,))))
    rows = matmul(x.reshape(-1, x.shape[-1]), weights.reshape(x.shape[-1], -1))
    return rows.reshape(*x.shape[:-1], -1)


def trace_layout(function: Callable[..., Any], *args: Any) -> tuple[Layout, Any]:
    """Runs function(scope, *args) on shapes alone. Returns its layout and its output's shapes."""
    layout = Layout()
    return layout, jax.eval_shape(lambda *a: function(Scope({}, layout=layout), *a), *args)
