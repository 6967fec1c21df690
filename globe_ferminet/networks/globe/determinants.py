"""Restricted orbitals with envelopes, and the weighted sum of their dense determinants."""

import math

import jax
import jax.numpy as jnp
from jax.nn import softplus
from jaxtyping import Array, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.distances import Distances
from globe_ferminet.networks.generated import Generated
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import VALENCE_EXPONENT, System

_ANION_SHARE = 0.4  # of the floor of σ, since an extra electron is loosely bound
_START_SHIFT = 1.6  # keeps σ's start near its value without a floor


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


def drawn_together(generated: Params, determinants: int, spread: float) -> Params:
    """Shrinks each determinant's difference from the first to `spread` of what was generated.

    The determinants then start alike, and so factorise. They diverge only for a large gain.
    """

    def shrink(x: Array) -> Array:
        each = x.reshape(*x.shape[:-1], determinants, -1)
        return (spread * each + (1 - spread) * each[..., :1, :]).reshape(x.shape)

    return generated | {name: shrink(generated[name]) for name in orbital_specs(1, 1)}


def orbital_matrices(
    generated: Params, system: System, distances: Distances, h: Value, slowest_decay: float
) -> Value:
    """Eq. 25: Φ^k_ji = (w_i · h_j + b_i) Σ_m π_im exp(-σ_im |r_j - R_m|), (K, N, N).

    Electrons run down the rows. The rows and columns of empty slots are zero.
    """
    n = system.shape.orbitals

    def arrange(x: Array) -> Array:
        x = x.reshape(2 * n, 2, n, -1)
        x = jnp.concatenate([x[:n], x[n:, ::-1]])  # a down electron's own spin is the second block
        return jnp.moveaxis(x.reshape(2 * n, 2 * n, -1), 2, 0) * (distances.mask * distances.mask.T)

    return jet.linear(arrange, _orbital_values(generated, system, distances, h, slowest_decay))


@jet.kept
def _orbital_values(
    generated: Params, system: System, distances: Distances, h: Value, slowest_decay: float
) -> Value:
    return jet.widen(
        projections(generated, h) * envelopes(generated, system, distances, slowest_decay)
    )


def projections(generated: Params, h: Value) -> Value:
    """w_i · h_j + b_i, (N, 2 n K): for each relative spin, orbital and determinant."""
    weights = [
        generated[f"{spin}_spin_weights"].reshape(-1, h.shape[-1]) for spin in ("same", "other")
    ]
    values = jet.linear(lambda x: jnp.concatenate([jnp.inner(x, w) for w in weights], axis=1), h)
    return values + generated["orbital_bias"].reshape(-1)


@jet.kept
def envelopes(
    generated: Params, system: System, distances: Distances, slowest_decay: float
) -> Value:
    """Σ_m π_im exp(-σ_im |r_j - R_m|), (N, 2 n K)."""
    sigma, pi = map(_by_nucleus, envelope_parameters(generated, system, slowest_decay))
    total = jet.total(jet.elementwise(jnp.exp, distances.nuclei.distance * -sigma) * pi, 1)
    return total if distances.cusp is None else jet.keep(total) * jet.keep(distances.cusp)


def envelope_parameters(
    generated: Params, system: System, slowest_decay: float = 0.0
) -> tuple[Float[Array, "2 n M K"], Float[Array, "2 n M K"]]:
    """Appendix C: σ = softplus(σ') > 0, and π = tanh(π₁) softplus(π₂), which fades with π₁.

    Inner shells start at hydrogen-like exponents and heights. `slowest_decay` is a floor of σ: a
    faint, slow term hardly shows in pretraining, yet holds walkers tens of bohr away.
    """
    shape = system.shape
    raw_sigma, pi_1, pi_2 = generated["envelope"].reshape(3, 2, shape.orbitals, shape.atoms, -1)
    # Tight on every atom: the least diffuse part would put holes in the core, at many hartrees.
    core = system.core_exponents[:, None, None]
    height = (1 + core / VALENCE_EXPONENT) ** 1.5
    pi = jnp.tanh(pi_1) * softplus(pi_2) * height * system.real_atoms[:, None]
    if not slowest_decay:
        return softplus(raw_sigma + core), pi
    anionic = system.atom_state[:, :1] < 0
    floor = jnp.where(anionic, _ANION_SHARE, 1).astype(pi.dtype) * slowest_decay
    return floor + softplus(raw_sigma + core - _START_SHIFT * floor), pi


@jet.kept
def _by_nucleus(x: Float[Array, "2 n M K"]) -> Float[Array, "M 2nK"]:
    return jnp.moveaxis(x, 2, 0).reshape(x.shape[2], -1)


def signed_determinants(matrices: Value, distances: Distances) -> tuple[Array, Value]:
    """Signs and log-moduli, (K,). An empty slot gets a 1 on the diagonal."""
    return jet.slogdet(matrices + jnp.diag(1 - distances.mask[:, 0]))


def determinant_sum(scope: Scope, matrices: Value, distances: Distances) -> tuple[Array, Value]:
    """Eq. 17 without its Jastrow factor: the sign and log-modulus of Σ_k w_k det Φ^k."""
    signs, logs = signed_determinants(matrices, distances)
    weights = scope.param("determinant_weights", signs.shape, 1.0)
    shift = jax.lax.stop_gradient(jet.value_of(logs).max())
    total = (jet.elementwise(jnp.exp, logs - shift) * (signs * weights)).sum()
    sign = jnp.sign(jet.value_of(total))
    return sign, jet.elementwise(jnp.log, total * sign) + shift
