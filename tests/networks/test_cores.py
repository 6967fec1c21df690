"""The wave function next to a nucleus, at perturbed weights in float64."""

import numpy as np
import pytest

from globe_ferminet import Molecule
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from tests.helpers import perturbed, walker

pytestmark = pytest.mark.usefixtures("float64")
CORES = {"pseudopotentials": True, "cores__exact_cusp": True, "cores__scaled_features": True}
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


def test_the_forward_laplacian_equals_the_hessian_trace():
    model = perturbed(**CORES)
    system, electrons = walker(MIXED)
    electrons[1, 0] = system.nuclei[1] + 0.04
    args = model.params, system, electrons
    assert model.energy(*args) == pytest.approx(model.energy(*args, "default"), rel=1e-9)
