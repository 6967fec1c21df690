"""Determinants of the guided orbitals: one for each spin, or a sum over an active space.

`mean_field/expansion.py` describes the columns.
"""

import functools
import itertools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.guided.bordering import bordered, column_mixing
from globe_ferminet.networks.system import System


def determinant_sum(
    system: System,
    rows: Value,
    weights: Float[Array, "strings strings"],
    further: Callable[[Value], Value] | None = None,
) -> tuple[Array, Value]:
    """The sign and log-modulus of Σ_ab c_ab det Φ↑_a det Φ↓_b, from (N, n + v) rows.

    With A = [E | core] for any E, det [Φ_a | core] is det A times a minor of A⁻¹ Φ. E has a 1 for
    each electron that the core's pivots leave, so A stays regular at every determinant's nodes.
    `further` gives one more term of the sum from `_cofactors`, in which it must be linear by spin.
    """
    assert system.gaussians
    n, k, v = system.shape.orbitals, *system.shape.window
    dtype, mixing = system.nuclei.dtype, None
    empty = jnp.eye(n, n + v, dtype=bool) & ~system.occupied[..., None]  # such a slot counts as 1
    matrices = rows.reshape(2, n, n + v) + empty.astype(dtype)
    if not (k or further):
        signs, logs = jet.slogdet(matrices[..., :n])
        return signs.prod(), logs.sum()
    if not k:
        k, mixing = 1, column_mixing(matrices[..., :n])  # the first column is the window
        matrices = jet.keep(jet.linear(lambda x: x[..., :n] @ mixing, matrices))
    window = jet.concatenate([matrices[..., :k], matrices[..., : n - 1 : -1]])
    signs, logs, inverse = bordered(matrices[..., :n], k)
    solved = jet.keep(jet.product("sij,sjc->sic", inverse, jet.keep(window)))
    minors = _minors(jet.keep(solved[:, :k]))
    total = (jet.linear(lambda up: up @ weights, minors[0]) * minors[1]).sum()
    if further:
        cofactors = _cofactors(inverse, solved, minors, system.gaussians.factors, k)
        if mixing is not None:
            cofactors = jet.linear(lambda x: mixing[..., None, :, :] @ x, cofactors)
        total += further(jet.keep(cofactors))
    sign, log_sum = jet.signed_log(total)
    return signs.prod() * sign, logs.sum() + log_sum


def _cofactors(
    inverse: Value, solved: Value, minors: Value, factors: Float[Array, "2 terms strings"], k: int
) -> Value:
    """∂F/∂Φ_ji over det A, (2, terms, n + v, n), for each sum F = Σ_a factors_a det Φ_a.

    F is det A times a function f of the first k rows of A⁻¹ Φ. Nothing here has a pole where F = 0.
    """

    def slope(own: Array) -> Value:
        return jet.gradient(lambda z: (_minors(z) * own).sum(), solved[:, :k])[:, None]

    slopes = jet.keep(jet.concatenate([*map(slope, factors.swapaxes(0, 1))], axis=1))
    values = jet.linear(lambda x: jnp.einsum("sra,sa->sr", factors, x), minors)
    window = jet.keep(jet.product("srpc,spj->srcj", slopes, inverse[:, :k]))
    core = values[..., None, None] * inverse[:, None, k:]
    core -= jet.product("sic,srcj->srij", solved[:, k:], window)
    return jet.concatenate([window[:, :, :k], core, window[:, :, : k - 1 : -1]], axis=2)


def _minors(matrices: Value) -> Value:
    """Of (2, k, m) matrices, for every k columns in the order of `Window.strings`.

    Laplace's expansion builds them row by row. It divides by nothing, so any of them may vanish.
    """
    _, count, width = matrices.shape
    minors = matrices[:, 0]
    for row in range(1, count):
        picks = _laplace_terms(width, row + 1)
        entries, cofactors = (
            jet.linear(functools.partial(_times, pick), x)
            for pick, x in zip(picks, (matrices[:, row], minors), strict=True)
        )
        minors = jet.keep(jet.total((entries * cofactors).reshape(2, row + 1, -1), 1))
    return minors


def _times(matrix: np.ndarray, rows: Array) -> Array:
    return rows @ matrix.astype(rows.dtype)


@functools.cache
def _laplace_terms(width: int, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that pick the last row's signed entry, and its cofactor, for each term."""
    strings, shorter = ([*itertools.combinations(range(width), k)] for k in (size, size - 1))
    entries = np.zeros((width, size, len(strings)))
    cofactors = np.zeros((len(shorter), size, len(strings)))
    for place, string in enumerate(strings):
        for term, column in enumerate(string):
            entries[column, term, place] = (-1) ** (size - 1 + term)
            cofactors[shorter.index(string[:term] + string[term + 1 :]), term, place] = 1
    return entries.reshape(width, -1), cofactors.reshape(len(shorter), -1)
