"""Determinants of the guided orbitals: one for each spin, or a sum over an active space.

`mean_field/expansion.py` describes the columns.
"""

import functools
import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.system import System


def determinant_sum(
    system: System, rows: Value, weights: Float[Array, "strings strings"]
) -> tuple[Array, Value]:
    """The sign and log-modulus of Σ_ab c_ab det Φ↑_a det Φ↓_b, from (N, n + v) rows.

    With A = [E | core] for any E, det [Φ_a | core] is det A times a minor of A⁻¹ Φ. E has a 1 for
    each electron that the core's pivots leave, so A stays regular at every determinant's nodes.
    """
    n, _, k, v = system.shape
    empty = jnp.eye(n, n + v, dtype=bool) & ~system.occupied[..., None]  # such a slot counts as 1
    matrices = rows.reshape(2, n, n + v) + empty.astype(system.nuclei.dtype)
    if not k:
        signs, logs = jet.slogdet(matrices[..., :n])
        return signs.prod(), logs.sum()
    window = jet.concatenate([matrices[..., :k], matrices[..., : n - 1 : -1]])
    sign, log_core = jnp.ones((), system.nuclei.dtype), 0
    if k < n:
        core = jax.lax.stop_gradient(jet.value_of(matrices)[..., k:n])
        left = jax.lax.linalg.lu(core)[2][:, None, n - k :]
        units = jnp.pad(jnp.arange(n)[:, None] == left, [(0, 0), (0, 0), (0, n - k)])
        bordered = matrices[..., :n] * (np.arange(n) >= k) + units.astype(core.dtype)
        signs, logs = jet.slogdet(bordered := jet.keep(bordered))
        sign, log_core = signs.prod(), logs.sum()
        window = jet.solve(bordered, jet.keep(window))[:, :k]
    minors = _minors(jet.keep(window))
    terms = jet.linear(lambda up: up @ weights, minors[0]) * minors[1]
    own_sign, log_sum = jet.signed_log(terms.sum())
    return sign * own_sign, log_sum + log_core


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
