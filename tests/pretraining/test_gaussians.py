"""Hartree-Fock orbitals in JAX against PySCF."""

import jax
import numpy as np
import pytest

from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.mean_field.localised.hartree_fock import solve_hartree_fock
from globe_ferminet.networks.system import Shape, make_system, pad_to
from globe_ferminet.pretraining import gaussians
from globe_ferminet.structures.structure import make_structure
from tests.helpers import LOPSIDED, H
from tests.pretraining.sampling import sample

pytestmark = pytest.mark.usefixtures("float64")


@pytest.mark.parametrize("basis", ["sto-6g", "cc-pvtz"])
def test_padded_orbitals_of_different_molecules_are_pyscfs(basis):
    molecules, shape = [H, LOPSIDED, diatomic("O", "H", 1.8, "OH")], Shape(6, 5)
    targets = [solve_hartree_fock(make_structure(molecule), basis) for molecule in molecules]
    tables, evaluate = gaussians.tabulate(targets, shape, float), jax.jit(gaussians.orbital_values)
    electrons = np.random.default_rng(0).normal(size=(2, 6, 3))
    for index, target in enumerate(targets):
        system = make_system(target.structure, shape, dtype=float)
        found = evaluate(jax.tree.map(lambda x, i=index: x[i], tables), system, electrons)
        values = target.basis.eval_gto("GTOval_sph", electrons.reshape(-1, 3)) @ target.coefficients
        filled = system.occupied[..., None] & system.occupied[:, None]
        np.testing.assert_allclose(
            found, pad_to(values, (12, 6)).reshape(2, 6, 6) * filled, atol=1e-9
        )


def test_pretraining_samples_the_hartree_fock_density():
    target, count = solve_hartree_fock(make_structure(H)), 4000
    squares = np.sum(np.array(sample(target, count, 0.6, 150))[:, 0, 0] ** 2, axis=-1)
    assert squares.mean() == pytest.approx(
        target.basis.intor("int1e_r2")[0, 0], abs=4 * squares.std() / np.sqrt(count)
    )
