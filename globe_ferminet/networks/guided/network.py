"""Guided Moon: the mean field's determinant, with Moon as its correction.

    x_j  = r_j + Σ_v γ_v(h_j) V_j^v
    Φ_ji = Σ_c u_c(h_j) φ_i^c(x_j),  with u_0 = 1
    ψ    = exp(J) (Σ_ab c_ab det Φ↑_a det Φ↓_b + T)

The sum has one term, or an active space's, and T holds the double excitations. γ, the other u, T
and J's network start at zero. docs/method.md explains each part.
"""

import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.nn import softplus
from jaxtyping import Array

from globe_ferminet.laplacian import jet, sums
from globe_ferminet.laplacian.jet import Value
from globe_ferminet.laplacian.shifted import shifted
from globe_ferminet.networks.ansatz import TrainableAnsatz
from globe_ferminet.networks.distances import Distances, Edges, make_distances
from globe_ferminet.networks.guided import doubles
from globe_ferminet.networks.guided.features import Features
from globe_ferminet.networks.guided.minors import determinant_sum
from globe_ferminet.networks.guided.orbitals import (
    basis_functions,
    channel_coefficients,
    mixing_spread,
    orbital_values,
)
from globe_ferminet.networks.guided.settings import Form, GuidedSettings
from globe_ferminet.networks.moon import MoonSettings
from globe_ferminet.networks.pair_sums import PairSums
from globe_ferminet.networks.scope import Params, Scope
from globe_ferminet.networks.system import Shape, System, blank_system

_CUSP_RANGE = 0.6  # bohr, at the start


class _Factors(NamedTuple):
    rows: Value  # each electron's row of orbitals, (N, n + v)
    jastrow: Value  # and its term of J, (N, 1)
    doubles: Callable[[Value], Value] | None  # T, from the determinants' cofactors


@dataclasses.dataclass(frozen=True, eq=False)
class GuidedMoon(TrainableAnsatz):
    settings: GuidedSettings
    moon: MoonSettings
    states: int = 1
    determinants: int = 1

    @property
    def form(self) -> Form:
        return self.settings.form

    @property
    def features(self) -> Features:
        return Features(self.moon, self.form)

    @property
    def width(self) -> int:
        return self.moon.width

    @property
    def takes_jets(self) -> bool:
        return True

    def generate(self, scope: Scope, system: System) -> Params:
        """Each atom's tensors, from its element and the state, and the orbitals' channels."""
        specs = self.features.atom_specs()
        stds = [np.repeat(spec.std, spec.size) for spec in specs.values()]
        stds.append(mixing_spread(self.form.shells, self.settings.channels))
        std = np.concatenate(stds)
        elements = jax.nn.one_hot(
            system.elements - 1, self.form.elements, dtype=system.nuclei.dtype
        )
        rows = scope.lookup("generator/elements", elements, len(std), std)
        reweighting = jnp.zeros(len(self.form.powers), rows.dtype)
        for state in range(1, self.states):  # what each excited state adds to the lowest
            own, name = system.state == state, f"generator/state{state}"
            rows += scope.lookup(f"{name}/elements", elements * own, len(std), 0.0)
            reweighting += own * scope.param(f"{name}/reweighting", (len(self.form.powers),))
        *parts, mixing = jax.lax.split(rows, [*map(len, stds)], axis=1)
        tensors = {
            name: part.reshape(len(rows), -1, spec.size).swapaxes(0, 1) + spec.per_copy("mean")
            for (name, spec), part in zip(specs.items(), parts, strict=True)
        }
        orbitals = channel_coefficients(system, mixing, self.settings.channels)
        if self.settings.doubles:
            count = doubles.amplitude_count(self.form)
            tensors["amplitudes"] = scope.lookup("generator/doubles", elements, count, 0.0)
        return tensors | {"orbitals": orbitals, "reweighting": reweighting}

    def crop(self, generated: Params, shape: Shape) -> Params:
        cropped = {name: array[..., : shape.atoms, :] for name, array in generated.items()}
        orbitals = generated["orbitals"][..., : shape.atoms, :, :, :]
        virtuals = orbitals[..., orbitals.shape[-2] - shape.virtuals :, :]
        orbitals = jnp.concatenate([orbitals[..., : shape.orbitals, :], virtuals], axis=-2)
        return cropped | {"orbitals": orbitals, "reweighting": generated["reweighting"]}

    def log_psi(
        self,
        scope: Scope,
        generated: Params,
        system: System,
        electrons: Value,
        pair_sums: Value = None,
    ) -> tuple[Array, Value]:
        """The sign and ln|ψ| of one walker."""
        rows, jastrow, further = self._factors(scope, generated, system, electrons, pair_sums)
        assert system.gaussians
        start, directions = system.gaussians.weights[0], system.gaussians.weights[1:]
        reweighting = (
            scope.param("reweighting", (len(self.form.powers),)) + generated["reweighting"]
        )
        ci = start + jnp.tensordot(reweighting, directions, 1)
        sign, log_abs = determinant_sum(system, rows, ci, further)
        return sign, log_abs + jastrow.sum()

    def matrices(self, scope: Scope, generated: Params, system: System, electrons: Array) -> Array:
        rows = self._factors(scope, generated, system, electrons, None).rows
        return jax.scipy.linalg.block_diag(*jnp.split(rows, 2))[None]

    def pair_sums(self, scope: Scope, system: System) -> PairSums:
        return self.features.pair_sums(scope, system)

    def blank_system(self, shape: Shape) -> System:
        return blank_system(shape, self.form)

    def _factors(
        self, scope: Scope, generated: Params, system: System, electrons: Value, pair_sums: Value
    ) -> _Factors:
        electrons, corrected = electrons.reshape(-1, 3), self.settings.cusps_and_tails
        distances = make_distances(system, electrons, self.form.cores)
        h, vectors = self.features.of_electrons(
            scope, generated, system, electrons, distances._replace(pair_sums=pair_sums)
        )
        count, channels = vectors.shape[-1], self.settings.channels
        nearness = _nearness(distances.nuclei, self.form)
        outputs = jet.keep(scope.dense("correction", h, count + channels, std=0.0))
        outputs = jet.keep(outputs * nearness)
        strengths, gates = outputs[:, :count], outputs[:, count:]
        shift = jet.total(vectors * strengths[:, None], 2) * _mobility(
            system, distances.nuclei, self.form
        )
        points = shifted(electrons + shift)
        basis = basis_functions(system, points.positions, self.form, corrected)
        values = orbital_values(basis, generated["orbitals"])
        # The first gate is used as J's term: a factor of a whole row is a Jastrow factor.
        first = (np.arange(channels) == 0).astype(distances.mask.dtype)
        rows = jet.keep(points.combine(jet.keep(gates * (1 - first) + first), values))
        jastrow = gates[:, :1] * distances.mask
        if corrected:
            jastrow += cusp_terms(scope, distances)
        if not self.settings.doubles:
            return _Factors(rows, jastrow, None)
        gate = jet.elementwise(jnp.tanh, jet.keep(scope.dense("doubles", h, 1, std=0.0)) * nearness)
        excited = functools.partial(
            doubles.double_excitations,
            system,
            self.form,
            generated["amplitudes"],
            points,
            doubles.virtual_functions(system, basis, self.form),
            jet.keep(gate + 1.0),
        )
        return _Factors(rows, jastrow, excited)


def cusp_terms(scope: Scope, distances: Distances) -> Value:
    """Kato's cusps, (N, 1): at all-electron nuclei, and -c a exp(-r / a) for each electron pair.

    c is ¼ for equal spins and ½ for opposite ones. Nothing else in ψ has a cusp.
    """
    ranges = softplus(scope.param("pair_cusp_ranges", (2,), math.log(math.expm1(_CUSP_RANGE))))
    r, mask = distances.exact_pairs, distances.electrons.mask
    total, n = jet.elementwise(jnp.log, distances.cusp) * distances.mask, mask.shape[1] // 2
    for other, (columns, cusp) in enumerate([(slice(n), 0.25), (slice(n, None), 0.5)]):
        terms = jet.elementwise(jnp.exp, r[:, columns] * (-1 / ranges[other]))
        terms *= -cusp * ranges[other] / 2 * mask[:, columns]  # every pair is counted twice
        total += sums.sum_over_partners(terms, same_spin=not other)
    return total


@jet.kept
def _nearness(edges: Edges, form: Form) -> Value:
    """A factor of the correction, (N, 1): 1 within the molecule, and 0 far outside it.

    Walkers hardly get there, so nothing teaches the network, and its guess can give ψ a second
    maximum. The inner electrons' terms still depend on a far one, and so shape a diffuse state.
    """
    near = jet.elementwise(lambda x: jnp.exp((form.reach**2 - x) / form.fading), edges.squares)
    return jet.elementwise(lambda x: x / (1 + x), jet.total(near * edges.mask, 1))


@jet.kept
def _mobility(system: System, edges: Edges, form: Form) -> Value:
    """The backflow's factor, (N, 1): 0 at an all-electron nucleus, to keep orbitals on its cusp."""
    rates = system.charges[:, None].astype(edges.mask.dtype) / form.still_radius**2
    held = jet.elementwise(jnp.exp, edges.squares * -rates) * (edges.mask * ~system.pseudo[:, None])
    return jet.total(held, 1) * -1.0 + 1
