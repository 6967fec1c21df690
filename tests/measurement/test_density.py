"""Densities of exact samples: their noise, the spin density of a singlet, and their cube files."""

import numpy as np
import pytest
from ase.io.cube import read_cube
from ase.units import Bohr

from globe_ferminet import Molecule
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.mean_field.reference import solve_reference
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.measurement.observables.density import Density
from globe_ferminet.storage.cubes import write_cube
from globe_ferminet.structures.structure import make_structure
from tests.helpers import H2, LI, H


def sampled(molecule, walkers, repeats=1, seed=0):
    """Gaussian clouds about the atoms, from walkers that stand still for `repeats` steps."""
    density = Density([structure := make_structure(molecule)])
    slots = structure.draw_electrons(np.random.default_rng(seed), walkers, 0.5)
    for _ in range(repeats):
        density.add(0, slots.reshape(walkers, -1))
    return density


@pytest.mark.parametrize("repeats", [1, 5])
def test_the_noise_level_is_the_distance_from_the_limit_at_any_autocorrelation(repeats):
    found, limit = sampled(LI, 2001, repeats).cubes(0), sampled(LI, 100_000, seed=1).cubes(0)
    for kind, cube in found.items():
        distance = np.abs(cube.values - limit[kind].values).sum() * cube.spacing.prod()
        assert cube.noise == pytest.approx(distance, rel=0.15)


def test_a_cube_that_is_mostly_noise_is_warned_of():
    assert sampled(LI, 5000).warnings(0) == []
    assert sampled(LI, 150).warnings(0) == [
        "the spin density is mostly noise; raise evaluate.steps"
    ]


def test_a_singlet_has_no_spin_density_and_broken_symmetry_keeps_its_own():
    singlet = sampled(H2, 100).cubes(0)["spin_density"]
    assert not singlet.values.any() and singlet.noise == 0
    apart = sampled(diatomic("H", "H", 20, "apart"), 100).cubes(0)["spin_density"]
    assert np.abs(apart.values).sum() * apart.spacing.prod() == pytest.approx(2)


@pytest.mark.parametrize(
    ("length", "space", "symmetric"), [(1.4, "none", True), (6, "none", False), (6, "auto", True)]
)
def test_only_an_unrestricted_reference_has_a_spin_density(length, space, symmetric):
    settings = MeanFieldSettings(basis="cc-pVDZ"), StateSettings(active_space=space)
    structure = solve_reference(diatomic("H", "H", length, "H2"), *settings)
    assert structure.has_spin_density != symmetric


def test_samples_without_their_halves_go_on_and_get_the_noise_of_all():
    stored = sampled(H, 3000).to_store(0)
    resumed = Density([structure := make_structure(H)])
    resumed.restore(
        0, stored | {name: np.zeros_like(stored[name]) for name in ("contrast", "contrasted")}
    )
    assert resumed.result(0)["density_error"] is None
    resumed.add(0, structure.draw_electrons(np.random.default_rng(1), 3000, 0.5).reshape(3000, -1))
    whole = sampled(H, 6000).result(0)
    assert resumed.result(0) == pytest.approx(whole, rel=0.15)


def test_ase_reads_a_cube_far_from_the_origin(tmp_path):
    far = Molecule([*"HH"], np.array([[-2e4, 3e5, -999], [-2e4, 3e5, -1000.4]]))
    cube = sampled(far, 50).cubes(0)["density"]
    write_cube(tmp_path / "far.cube", cube)
    with open(tmp_path / "far.cube") as file:
        assert f"{cube.noise:.2g} electrons" in file.readline()
        file.seek(0)
        read = read_cube(file)
    np.testing.assert_allclose(read["atoms"].positions / Bohr, far.coords, rtol=0, atol=1e-5)
    np.testing.assert_allclose(read["origin"] / Bohr, cube.origin, rtol=0, atol=1e-5)
    np.testing.assert_allclose(read["data"], cube.values, rtol=1e-6)
