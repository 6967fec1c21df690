"""Restricted orbitals with envelopes, and the weighted sum of their dense determinants."""

import math

import jax
import jax.numpy as jnp
from jax.nn import softplus
from jaxtyping import Array

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import VALENCE_EXPONENT, System


def orbital_specs(width: int, determinants: int) -> dict[str, Generated]:
    """Copies come in twos: for electrons of the column's own spin, and of the other."""
    unit = math.log(math.e - 1)
    weights = Generated("orbital", determinants * width, (width**-0.5,), regularised=True)
    return {
        # Too large to stack: a batched product would transpose them for the backward pass.
        "same_spin_weights": weights,
        "other_spin_weights": weights,
        "orbital_bias": Generated("orbital", determinants, (0.1, 0.1), regularised=True),
        # Exponents σ, then the weight's sign part π₁, then its size π₂.
        "envelope": Generated(
            "pair",
            determinants,
            std=(0.1, 0.1, 0.5, 0.01, 0.1, 0.1),
            mean=(1.0, 1.0, 0.0, 0.0, unit, unit),
            regularised=(False, True) * 3,
            local=(False, False, True, True, False, False),
        ),
    }


def orbital_matrices(generated: Params, system: System, distances: Distances, h: Value) -> Value:
    """(K, N, N), electrons down the rows. The rows and columns of empty slots are zero."""
    n, atoms = system.shape
    weights = [
        generated[f"{spin}_spin_weights"].reshape(-1, h.shape[-1]) for spin in ("same", "other")
    ]
    values = jet.linear(lambda x: jnp.concatenate([jnp.inner(x, w) for w in weights], axis=1), h)
    values += generated["orbital_bias"].reshape(-1)

    raw = generated["envelope"].reshape(3, 2, n, atoms, -1)
    # Tight on every atom: the least diffuse part would put holes in the core, at many hartrees.
    core = system.core_exponents[:, None, None]
    exponent, norm = softplus(raw[0] + core), (1 + core / VALENCE_EXPONENT) ** 1.5
    weight = jnp.tanh(raw[1]) * softplus(raw[2]) * norm * (system.charges > 0)[:, None]
    exponent, weight = (
        jet.keep(jnp.moveaxis(x, 2, 0).reshape(atoms, -1)) for x in (exponent, weight)
    )
    envelope = jet.total(
        jet.elementwise(jnp.exp, distances.nuclei.distance * -exponent) * weight, 1
    )

    def arrange(x: Array) -> Array:
        x = x.reshape(2 * n, 2, n, -1)
        x = jnp.concatenate([x[:n], x[n:, ::-1]])  # a down electron's own spin is the second block
        return jnp.moveaxis(x.reshape(2 * n, 2 * n, -1), 2, 0) * (distances.mask * distances.mask.T)

    return jet.linear(arrange, jet.keep(jet.widen(values * jet.keep(envelope))))


def signed_determinants(matrices: Value, distances: Distances) -> tuple[Array, Value]:
    return jet.slogdet(matrices + jnp.diag(1 - distances.mask[:, 0]))


def determinant_sum(scope: Scope, matrices: Value, distances: Distances) -> tuple[Array, Value]:
    """The sign and log-modulus of Σ w_k det Φ_k."""
    signs, logs = signed_determinants(matrices, distances)
    weights = scope.param("determinant_weights", signs.shape, 1.0)
    shift = jax.lax.stop_gradient(jet.value_of(logs).max())
    total = (jet.elementwise(jnp.exp, logs - shift) * (signs * weights)).sum()
    sign = jnp.sign(jet.value_of(total))
    return sign, jet.elementwise(jnp.log, total * sign) + shift
