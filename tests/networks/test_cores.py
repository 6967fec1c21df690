"""The wave function next to a particle and far from all, at perturbed weights in float64."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from globe_ferminet import Molecule
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.networks.distances import make_distances
from globe_ferminet.networks.filters import INITIAL_RANGE, edge_gaussians
from globe_ferminet.networks.scope import Scope
from tests.helpers import perturbed, walker

pytestmark = pytest.mark.usefixtures("float64")
OPTIONS = ["exact_cusp", "exact_pair_cusp", "graded_filters", "scaled_features"]
CORES = {"pseudopotentials": True} | {f"cores__{option}": True for option in OPTIONS}
MIXED = with_pseudopotentials(
    Molecule(["Be", "Li", "H"], [[0, 0, 0], [3, 0.5, 0], [0.4, 2.5, 0.3]]), ["Be"]
)


@pytest.mark.parametrize(("atom", "slope"), [(0, 0), (1, -3), (2, -1)], ids=["Be", "Li", "H"])
def test_a_bare_nucleus_has_katos_cusp_and_a_pseudopotential_none(atom, slope):
    model, (system, electrons) = perturbed(**CORES), walker(MIXED)

    def spherical_mean(r):
        logs = []
        for direction in ([0.6, 0, 0.8], [-0.6, 0, -0.8]):
            electrons[0, 0] = system.nuclei[atom] + r * np.array(direction)
            logs.append(model.log_psi(model.params, system, electrons)[1])
        return np.mean(logs)

    assert (spherical_mean(2e-7) - spherical_mean(1e-7)) / 1e-7 == pytest.approx(slope, abs=1e-3)


@pytest.mark.parametrize("partner", [(0, 1), (1, 0)], ids=["same spin", "opposite spin"])
def test_the_local_energy_stays_finite_where_two_electrons_meet(partner):
    model, (system, electrons) = perturbed(**CORES), walker(MIXED)

    def energy(r):
        electrons[0, 0] = electrons[partner] + r * np.array([0.6, 0, 0.8])
        return model.energy(model.params, system, electrons)

    assert energy(1e-4) == pytest.approx(energy(2e-4), abs=0.1)  # 1 / r differs by 5000


def test_graded_filters_reach_from_the_core_to_the_whole_molecule():
    system, electrons = walker(MIXED)
    electrons[0, 0] = system.nuclei[1] + [0.7 / 3, 0, 0]  # beside lithium
    edges = make_distances(
        system, electrons.reshape(-1, 3), perturbed(**CORES).network.cores
    ).nuclei
    values = edge_gaussians(edges, np.full(4, INITIAL_RANGE))[0, 1]
    assert values[0] > 0.999 and values[-1] == pytest.approx(np.exp(-1), abs=1e-4)


@pytest.mark.parametrize(("charge", "decay"), [(0, 0.5), (-1, 0.2)], ids=["H", "anion"])
def test_psi_decays_at_least_at_the_floor_whatever_globe_generates(charge, decay):
    model = perturbed(slowest_decay=0.5)
    system, electrons = walker(Molecule(["H"], [[0, 0, 0]], charge))
    scope = Scope(model.params)
    generated = jax.jit(lambda: model.network.generate(scope, system))()
    generated["envelope"] = generated["envelope"].at[:2].set(-30)  # σ would be 1e-13

    @jax.jit
    def log_abs(r):
        moved = jnp.asarray(electrons).at[0, 0, 0].set(r)
        return model.network.log_psi(scope, generated, system, moved)[1]

    assert log_abs(200.0) - log_abs(201.0) == pytest.approx(decay, abs=1e-3)


def test_the_forward_laplacian_equals_the_hessian_trace():
    model = perturbed(**CORES)
    system, electrons = walker(MIXED)
    electrons[1, 0] = system.nuclei[1] + 0.04
    args = model.params, system, electrons
    assert model.energy(*args) == pytest.approx(model.energy(*args, "default"), rel=1e-9)
