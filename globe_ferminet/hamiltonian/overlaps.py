"""Matrix elements between the states of one molecule, from the walkers of all of them.

Every sample is a product of two v_i = ψ_i / √(Σ_k ψ_k²), and so lies between -1 and 1. With the
norms n_k, and ⟨ ⟩_k over the walkers of state k, ⟨ψ_i|f|ψ_j⟩ = Σ_k n_k ⟨v_i f v_j⟩_k exactly.
The functions of the means take NumPy's arrays or JAX's.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

_FLOOR = 1e-20  # keeps the norms finite for states that never meet


def amplitudes(signs: Float[Array, "... S"], logs: Float[Array, "... S"]) -> Float[Array, "... S"]:
    """v, from the sign and ln|ψ| of each state at one walker."""
    return signs * jnp.exp(logs - jax.nn.logsumexp(2 * logs, axis=-1, keepdims=True) / 2)


def norms(products: Float[Any, "S S S"]) -> Float[Any, " S"]:
    """The states' norms, which solve n_i = Σ_k n_k ⟨v_i²⟩_k and sum to 1, from ⟨v_i v_j⟩_k."""
    xp = products.__array_namespace__()
    unit = xp.eye(len(products), dtype=products.dtype)
    # The shares sum to 1. Leaving out each state's own spares their rounding.
    shares = (xp.einsum("kii->ik", products) + _FLOOR) * (1 - unit)
    flows = (shares - unit * shares.sum(axis=0)) / shares.sum()
    return xp.linalg.solve(flows + 1, unit.sum(axis=0))


def elements(norms: Float[Any, " S"], means: Float[Any, "S S S ..."]) -> Float[Any, "... S S"]:
    """⟨ψ_i|f|ψ_j⟩ between normalised states, from ⟨v_i f v_j⟩_k."""
    xp = means.__array_namespace__()
    return xp.einsum("k,kij...->...ij", norms, means) / xp.sqrt(xp.outer(norms, norms))
