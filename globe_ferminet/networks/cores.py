"""How the wave function treats an electron next to a nucleus. The paper has none of this."""

import dataclasses

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from globe_ferminet.laplacian import jet
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.networks.system import System

_LAST_SMALL_CORE = 10  # neon


@dataclasses.dataclass(frozen=True)
class CoreSettings:
    scaled_features: bool = False
    exact_cusp: bool = False
    exact_pair_cusp: bool = False
    graded_filters: bool = False


@dataclasses.dataclass(frozen=True)
class Cores(CoreSettings):
    pseudopotentials: bool = False
    cusp_radius: float = 0.25  # times 1 / Z; at 1 / Z it bends the valence orbitals
    pseudo_radius: float = 0.4  # bohr
    pair_radius: float = 0.3  # bohr
    large_radius: float = 0.0  # if above 0, no feature of a `large` core is finer than it

    def radii(self, system: System) -> Float[Array, "M 1"]:
        """a: within this distance of each nucleus, the distance is smoothed."""
        number = jnp.maximum(system.elements, 1).astype(system.nuclei.dtype)
        radii = jnp.where(system.pseudo, self.pseudo_radius, self.cusp_radius / number)
        if self.large_radius:
            radii = jnp.where(large(system), self.large_radius, radii)
        return radii[:, None]

    def smoothed(self, system: System, r: Value) -> Value:
        """s = r + a exp(-r / a), (N, M, 1). ds/dr is 0 at the nucleus, so s adds no cusp."""
        if not (self.exact_cusp or self.pseudopotentials):
            return r
        a = self.radii(system)
        height = a * (system.pseudo | self.exact_cusp)[:, None]
        return jet.elementwise(lambda x: x + height * jnp.exp(-x / a), r)

    def smoothed_pairs(self, r: Value) -> Value:
        """Smooths electron-electron distances, so that only the Jastrow factor has their cusps."""
        if not self.exact_pair_cusp:
            return r
        return jet.elementwise(lambda x: x + self.pair_radius * jnp.exp(-x / self.pair_radius), r)

    def cusp_factor(self, system: System, r: Value) -> Value | None:
        """exp(Σ_m Z_m a exp(-r / a)), (N, 1): the exact Kato cusp at each all-electron nucleus."""
        if not self.exact_cusp:
            return None
        a = self.radii(system)
        height = a * (system.charges * ~system.pseudo).astype(a.dtype)[:, None]
        terms = jet.elementwise(lambda x: height * jnp.exp(-x / a), r)
        return jet.elementwise(jnp.exp, jet.total(terms, 1))

    def feature_scale(self, system: System) -> Float[Array, "M 1"] | None:
        """k in ln(1 + k r): Z, which resolves the core, or √Z where the core is gone."""
        if not self.scaled_features:
            return None
        number = jnp.maximum(system.elements, 1).astype(system.nuclei.dtype)
        scales = jnp.where(system.pseudo, jnp.sqrt(number), number)
        if self.large_radius:
            scales = jnp.where(large(system), 1 / self.large_radius, scales)
        return scales[:, None]


def large(system: System) -> Bool[Array, " M"]:
    """The atoms whose pseudopotential has a large core. Walkers seldom get into one."""
    return system.pseudo & (system.elements > _LAST_SMALL_CORE)
