"""The forward Laplacian: arrays that carry their Jacobian and Laplacian with them.

Every function here takes plain arrays too, so a network written with them exists only once.
"""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, ParamSpec, TypeAlias

import jax
import jax.numpy as jnp
from jaxtyping import Array

from globe_ferminet.laplacian.hints import dot_leading, fold, stored


@dataclasses.dataclass(frozen=True)
class Jet:
    """A value with its derivatives by the electron coordinates, which lead the Jacobian.

    The first axis of a `local` jet counts electrons, and each row depends on its own electron
    only: the Jacobian has 3 entries instead of 3N.
    """

    value: Array
    jacobian: Array
    laplacian: Array
    local: bool

    __array_ufunc__ = None  # NumPy operands defer to the operators below

    @property
    def shape(self) -> tuple[int, ...]:
        return self.value.shape

    def __getitem__(self, index: Any) -> Jet:
        return linear(lambda x: x[index], self)

    def reshape(self, *shape: int) -> Jet:
        return linear(lambda x: x.reshape(shape), self)

    def sum(self, axis: int | None = None, keepdims: bool = False) -> Jet:
        return linear(lambda x: x.sum(axis, keepdims=keepdims), self)

    def __add__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            value = self.value + other
            jacobian = jnp.broadcast_to(self.jacobian, (len(self.jacobian), *value.shape))
            return Jet(value, jacobian, jnp.broadcast_to(self.laplacian, value.shape), self.local)
        a, b = (self, other) if self.local == other.local else (self.widen(), other.widen())
        return Jet(a.value + b.value, a.jacobian + b.jacobian, a.laplacian + b.laplacian, a.local)

    def __mul__(self, other: Any) -> Jet:
        if not isinstance(other, Jet):
            return linear(lambda x: x * other, self)
        a, b = self, other
        left, right = a.jacobian * b.value, b.jacobian * a.value
        if a.local == b.local:
            jacobian, cross = left + right, dot_leading(a.jacobian, b.jacobian)
        else:
            jacobian = spread_own(left) + right if a.local else left + spread_own(right)
            cross = dot_leading(a.own_jacobian(), b.own_jacobian())
        laplacian = a.laplacian * b.value + b.laplacian * a.value + 2 * cross
        return Jet(a.value * b.value, jacobian, laplacian, a.local and b.local)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Any) -> Jet:
        return self + other * -1.0

    def __truediv__(self, other: Any) -> Jet:
        return (
            self * elementwise(jnp.reciprocal, other)
            if isinstance(other, Jet)
            else self * (1 / other)
        )

    def widen(self) -> Jet:
        if not self.local:
            return self
        return Jet(self.value, spread_own(self.jacobian), self.laplacian, local=False)

    def own_jacobian(self) -> Array:
        """(3, N, ...): the derivative of each row by its own electron."""
        if self.local:
            return self.jacobian
        electrons = jnp.arange(self.shape[0])
        blocks = self.jacobian.reshape(-1, 3, *self.shape)
        return blocks[electrons, :, electrons].swapaxes(0, 1)


Value: TypeAlias = Any  # an array or a Jet
Arguments = ParamSpec("Arguments")


def seed(electrons: Array) -> Jet:
    """(N, 3) positions as the variables of differentiation."""
    identity = jnp.eye(3, dtype=electrons.dtype)[:, None]
    jacobian = jnp.broadcast_to(identity, (3, *electrons.shape))
    return Jet(electrons, jacobian, jnp.zeros_like(electrons), local=True)


def spread_own(jacobian: Array) -> Array:
    """A local Jacobian (3, N, ...) as a dense one (3N, N, ...)."""
    count = jacobian.shape[1]
    own = jnp.eye(count, dtype=bool).reshape(count, 1, count, *[1] * (jacobian.ndim - 2))
    return jnp.where(own, jacobian, 0).reshape(3 * count, *jacobian.shape[1:])


def keep(x: Value) -> Value:
    """Marks a value that is read many times, and should be computed once."""
    if isinstance(x, Jet):
        return Jet(stored(x.value), stored(x.jacobian), stored(x.laplacian), x.local)
    return stored(x)


def kept(function: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """`keep` on a function's result, so that the hint stays out of its body."""

    @functools.wraps(function)
    def keeping(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Value:
        return keep(function(*args, **kwargs))

    return keeping


def total(x: Value, axis: int) -> Value:
    return linear(lambda array: fold(array, axis), x)


def linear(function: Callable[..., Array], *values: Value) -> Value:
    """Applies a linear map. On local jets it must leave the electron axis alone."""
    if not isinstance(values[0], Jet):
        return function(*values)
    local = all(x.local for x in values)
    jets = values if local else [x.widen() for x in values]
    return Jet(
        function(*(x.value for x in jets)),
        jax.vmap(function)(*(x.jacobian for x in jets)),
        function(*(x.laplacian for x in jets)),
        local,
    )


def concatenate(values: list[Value], axis: int = -1) -> Value:
    return linear(lambda *parts: jnp.concatenate(parts, axis), *values)


def derivatives(function: Callable[[Array], Array], x: Array) -> tuple[Array, Array, Array]:
    """An elementwise function with its first and second derivative."""
    x, ones = stored(x), jnp.ones_like(x)
    (value, slope), (_, curvature) = jax.jvp(
        lambda y: jax.jvp(function, (y,), (ones,)), (x,), (ones,)
    )
    return stored(value), stored(slope), stored(curvature)


def elementwise(function: Callable[[Array], Array], x: Value) -> Value:
    if not isinstance(x, Jet):
        return function(x)
    value, slope, curvature = derivatives(function, x.value)
    laplacian = slope * x.laplacian + curvature * dot_leading(x.jacobian, x.jacobian)
    return Jet(value, slope * x.jacobian, laplacian, x.local)


def slogdet(matrices: Value) -> tuple[Array, Value]:
    """Signs and log-moduli of (K, N, N) matrices, with the closed form for the derivatives."""
    if not isinstance(matrices, Jet):
        sign, log_abs = jnp.linalg.slogdet(matrices)
        return sign, log_abs
    sign, log_abs = jnp.linalg.slogdet(matrices.value)
    inverse = jnp.linalg.inv(matrices.value)
    ratio = jnp.einsum("kij,xkjl->kxil", inverse, matrices.jacobian)
    laplacian = jnp.einsum("kij,kji->k", inverse, matrices.laplacian)
    ratio = ratio.swapaxes(0, 1)
    laplacian -= dot_leading(ratio, ratio.swapaxes(-1, -2)).sum(axis=(1, 2))
    diagonal = ratio.reshape(*ratio.shape[:2], -1)[..., :: ratio.shape[-1] + 1]
    return sign, Jet(log_abs, fold(diagonal, 2), laplacian, local=False)


def product(subscripts: str, a: Value, b: Value) -> Value:
    """`jnp.einsum` of two values, neither of them local. The subscripts must leave x free."""
    plain = functools.partial(jnp.einsum, subscripts)
    if not isinstance(a, Jet):
        return plain(a, b)
    left = jax.vmap(plain, (0, None))(a.jacobian, b.value)
    right = jax.vmap(plain, (None, 0))(a.value, b.jacobian)
    cross = jnp.einsum("x" + subscripts.replace(",", ",x"), a.jacobian, b.jacobian)
    laplacian = plain(a.laplacian, b.value) + plain(a.value, b.laplacian) + 2 * cross
    return Jet(plain(a.value, b.value), left + right, laplacian, local=False)


def inverse(matrices: Value) -> Value:
    """Of (K, N, N) matrices."""
    if not isinstance(matrices, Jet):
        return jnp.linalg.inv(matrices)
    value = jnp.linalg.inv(matrices.value)
    ratio = jnp.einsum("kij,xkjl->xkil", value, matrices.jacobian)
    squares = jnp.einsum("xkij,xkjl->kil", ratio, ratio)
    laplacian = (2 * squares - value @ matrices.laplacian) @ value
    return Jet(value, -jnp.einsum("xkij,kjl->xkil", ratio, value), laplacian, local=False)


def gradient(function: Callable[[Value], Value], x: Value) -> Value:
    """∂f/∂x for a scalar function f, where x is not local.

    The Laplacian of f is f'·∇²x + ∇x·f''·∇x, so its own gradient holds all three parts of f'.
    """
    if not isinstance(x, Jet):
        return jax.grad(function)(x)
    differentiate = jax.grad(
        lambda parts: function(Jet(parts[0], parts[1], parts[2], False)).laplacian
    )
    laplacian, jacobian, value = differentiate((x.value, x.jacobian, x.laplacian))
    return Jet(value, jacobian / 2, laplacian, local=False)


def signed_log(x: Value) -> tuple[Array, Value]:
    """The sign and ln|x|. It divides before it squares, so that a tiny x does not overflow."""
    if not isinstance(x, Jet):
        return jnp.sign(x), jnp.log(jnp.abs(x))
    (sign, log_abs), jacobian = signed_log(x.value), x.jacobian / x.value
    laplacian = x.laplacian / x.value - dot_leading(jacobian, jacobian)
    return sign, Jet(log_abs, jacobian, laplacian, x.local)


def widen(x: Value) -> Value:
    """Needed before a local value's electrons are mixed or rearranged."""
    return x.widen() if isinstance(x, Jet) else x


def value_of(x: Value) -> Array:
    return x.value if isinstance(x, Jet) else x
