"""`guided_moon` with several determinants, in float64: CASSCF at the start, and its symmetries."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from pyscf import dft, fci
from scipy.stats import ortho_group

from globe_ferminet import Molecule
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.chemistry.molecule import relabelled
from globe_ferminet.hamiltonian.spin import exchange_sums
from globe_ferminet.mean_field.reference import solve_reference
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.networks.guided.minors import determinant_sum
from globe_ferminet.networks.system import Shape, make_system, pad_to
from tests.helpers import perturbed, uncorrected

pytestmark = pytest.mark.usefixtures("float64")
SHAPE = Shape(4, 3, 3, 3, 1)
BENT = ["H", "Li", "H"], [[2.9, 0.3, 0.2], [0, 0.1, 0], [-1.2, 2.9, 0.5]]
CASES = {
    "doublet": (Molecule(*BENT), "3,4", 0),
    "doublet with its spin down": (Molecule(*BENT, spin=-1), "3,4", 0),
    "excited singlet": (Molecule(*BENT, charge=1), "2,3", 1),
    "one determinant, padded": (Molecule(*BENT), "none", 0),
}


@functools.cache
def structure_of(molecule, space, state):
    settings = MeanFieldSettings("6-31G"), StateSettings(state + 1, space)
    return solve_reference(relabelled(molecule, state=state), *settings)


def arguments(structure, seed=0):
    drawn = structure.draw_electrons(np.random.default_rng(seed), 1, 1.0)[0]
    return make_system(structure, SHAPE, 0, np.float64), pad_to(drawn, (2, SHAPE.orbitals, 3))


def active_strings(structure):
    core, active = (orbitals.shape[1] for orbitals in structure.solution[:2])
    return [fci.cistring.gen_occslst(range(active), n - core) for n in structure.molecule.electrons]


def casscf_value(structure, electrons):
    """The plain sum over PySCF's determinants."""
    found, counts, minors = structure.solution, structure.molecule.electrons, []
    for points, count, strings in zip(electrons, counts, active_strings(structure), strict=True):
        core, active = (structure.mole.eval_gto("GTOval", points[:count]) @ c for c in found[:2])
        minors.append([np.linalg.det(np.hstack([core, active[:, string]])) for string in strings])
    most, fewest = minors if counts[0] >= counts[1] else minors[::-1]
    return most @ found.weights[structure.molecule.state] @ fewest


@pytest.mark.parametrize("case", list(CASES)[:3])
def test_the_start_is_pyscfs_casscf(case):
    structure, (model, start) = structure_of(*CASES[case]), uncorrected()
    ratios = []
    for seed in range(4):
        system, electrons = arguments(structure, seed)
        sign, log_abs = model.log_psi(start, system, electrons)
        ratios.append(sign * np.exp(log_abs) / casscf_value(structure, electrons))
    assert ratios == pytest.approx([np.sign(ratios[0])] * 4, rel=1e-9)


def test_a_single_determinant_is_the_same_in_a_window():
    structure, model = structure_of(*CASES["one determinant, padded"]), perturbed("guided_moon")
    system, electrons = arguments(structure)
    alone = make_system(structure, Shape(4, 3), 0, np.float64)
    expected = model.log_psi(model.params, alone, electrons)
    assert model.log_psi(model.params, system, electrons) == pytest.approx(expected, rel=1e-10)


def test_the_starts_energies_are_pyscfs_by_quadrature():
    (model, start), ion = uncorrected(False), diatomic("H", "H", 2, "H2+", 1)

    @jax.jit
    def at(system, points):
        electrons = jax.numpy.ones((len(points), 2, 1, 3)).at[:, 0, 0].set(points)
        psi, energy = (
            model.bind(start, system),
            functools.partial(model.traced_energy, start, system),
        )
        return jax.vmap(lambda x: (psi(x)[1], energy(x)))(electrons)

    for state in (0, 1):
        settings = MeanFieldSettings("6-31G"), StateSettings(2, "1,2")
        structure = solve_reference(relabelled(ion, state=state), *settings)
        grid = dft.Grids(structure.mole).set(atom_grid=(50, 194), prune=None).build()
        log_abs, local = at(make_system(structure, None, 0, np.float64), grid.coords)
        weights = np.nan_to_num(grid.weights * np.exp(2 * log_abs))
        mean = weights @ np.where(weights != 0, local, 0) / weights.sum()
        assert mean == pytest.approx(structure.energy, abs=1e-5)


@pytest.mark.parametrize("case", ["doublet", "excited singlet"])
def test_the_forward_laplacian_equals_folxs(case):
    model = perturbed("guided_moon")
    args = model.params, *arguments(structure_of(*CASES[case]))
    assert model.energy(*args) == pytest.approx(model.energy(*args, "folx"), rel=1e-8)


def test_mixing_the_active_orbitals_changes_nothing_at_trained_weights():
    structure, model = structure_of(*CASES["doublet"]), perturbed("guided_moon")
    found, turn = structure.solution, ortho_group.rvs(4, random_state=0)
    weights = np.array([fci.addons.transform_ci(found.weights[0], (2, 1), turn)])
    mixed = dataclasses.replace(
        structure, solution=found._replace(active=found.active @ turn, weights=weights)
    )
    system, electrons = arguments(structure)
    expected = model.log_psi(model.params, system, electrons)
    assert model.log_psi(model.params, arguments(mixed)[0], electrons) == pytest.approx(expected)


@pytest.mark.parametrize("case", list(CASES)[:3])
def test_trained_weights_change_psi_and_keep_its_spin_pure(case):
    structure, (model, start) = structure_of(*CASES[case]), uncorrected()
    params = start | {"reweighting": np.array([0.3, -0.2, 0.1, 0.4, -0.3])}
    system, electrons = arguments(structure)
    before, after = (model.log_psi(one, system, electrons)[1] for one in (start, params))
    assert abs(after - before) > 1e-4
    [exchanges] = _exchanges(params, system, electrons.reshape(1, -1, 3))
    spin, count = abs(structure.molecule.spin) / 2, sum(structure.molecule.electrons)
    assert spin**2 + count / 2 - exchanges == pytest.approx(spin * (spin + 1), abs=1e-3)


@jax.jit
def _exchanges(params, system, positions):
    return exchange_sums(uncorrected()[0].bind(params, system), system, positions, 1)


def test_a_singlet_stays_even_under_the_exchange_of_all_spins():
    """So no training can turn it into a triplet."""
    model, (system, electrons) = (
        perturbed("guided_moon"),
        arguments(structure_of(*CASES["excited singlet"])),
    )
    expected = model.log_psi(model.params, system, electrons)
    assert model.log_psi(model.params, system, electrons[::-1]) == pytest.approx(expected, abs=1e-4)


def test_the_sum_stays_accurate_in_float32_where_its_first_determinant_vanishes():
    system = make_system(structure_of(*CASES["doublet"]), SHAPE)
    rng = np.random.default_rng(0)
    rows, weights = rng.normal(size=(2, 4, 7)), rng.normal(size=(20, 20))
    rows[..., 0] = rows[..., 1]
    rows = (rows * system.occupied[..., None] * [[[1] * 3 + [0] + [1] * 3]]).reshape(8, 7)
    single, double = (
        float(determinant_sum(system, rows.astype(kind), weights.astype(kind))[1])
        for kind in (np.float32, np.float64)
    )
    assert np.isfinite(double) and single == pytest.approx(double, abs=1e-4)
