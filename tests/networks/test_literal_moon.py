"""The fast Moon against one that follows the equations line by line."""

import jax
import numpy as np
import pytest

from globe_ferminet.chemistry import geometries
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape
from tests.helpers import LOPSIDED, perturbed, walker
from tests.networks import literal_moon

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize(
    "molecule",
    [LOPSIDED, geometries.diatomic("Li", "H", 3, "triplet", spin=-2)],
    ids=["lopsided", "padded"],
)
def test_the_fast_moon_follows_the_equations(molecule):
    model, (system, electrons) = perturbed(moon__layers=2), walker(molecule, Shape(4, 4))
    generate = jax.jit(lambda params, system: model.network.generate(Scope(params), system))
    generated = jax.tree.map(np.asarray, generate(model.params, system))
    columns, real = np.argwhere(system.occupied), system.charges > 0

    def psi(positions):
        return literal_moon.psi(
            *(model.params, generated, system.charges[real], system.nuclei[real]),
            *(columns, system.core_exponents, positions, columns[:, 0]),
        )

    expected = psi(electrons[system.occupied])
    sign, log_abs = model.log_psi(model.params, system, electrons)
    assert sign == np.sign(expected)
    assert log_abs == pytest.approx(np.log(abs(expected)), abs=1e-10)
