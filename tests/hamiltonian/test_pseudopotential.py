"""The pseudopotential's energy against PySCF's integrals and against FermiNet."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from pyscf import gto
from scipy.spatial.transform import Rotation

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.elements import ELEMENTS
from globe_ferminet.chemistry.geometries import atom, diatomic
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.chemistry.pseudopotentials import core_electrons, terms
from globe_ferminet.hamiltonian import pseudopotential
from globe_ferminet.hamiltonian.pseudopotential import (
    QuadratureSettings,
    Spheres,
    local_potential,
    on_sphere,
    projector_energies,
)
from globe_ferminet.mean_field.localised.hartree_fock import run_scf
from globe_ferminet.mean_field.localised.valence import solve_targets
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape, make_system
from globe_ferminet.pretraining.gaussians import log_determinant
from globe_ferminet.structures.structure import make_structure
from tests.helpers import perturbed, walker
from tests.pretraining.sampling import sample, tabulated

pytestmark = pytest.mark.usefixtures("float64")
HEAVY = [element.symbol for number, element in ELEMENTS.items() if number > 2]


def pseudo(molecule):
    return with_pseudopotentials(molecule, HEAVY)


def pseudopotential_energies(log_psi, system, walkers, *quadrature):
    local = jax.vmap(functools.partial(local_potential, system))(walkers)
    return local + projector_energies(log_psi, system, walkers, *quadrature)


def keys(count):
    return jax.random.split(jax.random.PRNGKey(0), count)


def mean_and_error(samples):
    return float(np.mean(samples)), float(np.std(samples) / np.sqrt(len(samples)))


@pytest.mark.parametrize("number", ELEMENTS)
def test_each_potential_cancels_the_singularity_of_its_valence_charge(number):
    symbol = ELEMENTS[number].symbol
    c, power, _ = terms(symbol)[0].T
    assert core_electrons(number) == gto.basis.load_ecp("ccecp", symbol)[0]
    assert c[power == -1].sum() == pytest.approx(number - core_electrons(number))


@pytest.mark.parametrize(("points", "degree"), [(4, 2), (6, 3), (12, 5)])
def test_a_rule_is_exact_to_its_degree_and_unbiased_beyond(points, degree):
    z = pseudopotential.random_directions(points, keys(4000), float)[..., 2]
    for power in range(degree + 1):
        np.testing.assert_allclose(
            (z**power).mean(axis=1), (1 - power % 2) / (power + 1), atol=1e-12
        )
    mean, error = mean_and_error((z**8).mean(axis=1))
    assert mean == pytest.approx(1 / 9, abs=4 * error)


def test_a_few_spheres_stand_for_all_without_bias():
    sizes = jnp.array([5.0, 0.0, 1.0, 0.3, 0.1, 2.0])
    pairs, weights = jax.vmap(
        lambda key: pseudopotential.choose_spheres(sizes, 3, jax.random.uniform(key, (6,)))
    )(keys(200_000))
    totals = np.bincount(pairs.ravel(), weights.ravel(), 6) / len(pairs)
    np.testing.assert_allclose(totals, sizes > 0, rtol=0.04)


@pytest.mark.parametrize(
    ("molecule", "settings", "count"),
    [
        (diatomic("Li", "Li", 3.0, "s only, overlapping"), QuadratureSettings(4, spheres=1), 12000),
        (diatomic("H", "Cl", 2.4, "s and p"), QuadratureSettings(), 2500),
    ],
    ids=["Li2", "HCl"],
)
def test_the_mean_on_hartree_fock_is_pyscfs_integral(molecule, settings, count):
    structure = make_structure(pseudo(molecule))
    target = solve_targets(structure, "cc-pvdz", "ccecp-cc-pvdz")
    (orbitals, system), settings = tabulated(target), settings.suited_to([structure.molecule])
    walkers = sample(target, count, 0.5 / len(structure.orbitals) ** 0.5, 120)
    log_psi = functools.partial(log_determinant, orbitals, system)
    energies = jax.jit(
        lambda x: pseudopotential_energies(log_psi, system, x, settings, keys(count), 500),
        compiler_options={"xla_backend_optimization_level": 1},
    )
    mean, error = mean_and_error(energies(walkers))
    solver = run_scf(target.basis, "")
    expected = np.sum(solver.make_rdm1() * target.basis.intor("ECPscalar"))
    assert mean == pytest.approx(expected, abs=4 * error)
    assert error < 0.04 * abs(expected)


@pytest.mark.parametrize(
    "molecule",
    [atom("O"), diatomic("O", "H", 1.8, "OH"), diatomic("Cl", "H", 2.4, "HCl+", 1)],
    ids=lambda m: m.name,
)
def test_the_targets_span_the_valence_hartree_fock_state(molecule):
    structure = make_structure(pseudo(molecule))
    target = solve_targets(structure, "cc-pvdz", "ccecp-cc-pvdz")
    overlap, solver = target.basis.intor("int1e_ovlp"), run_scf(target.basis, "")
    blocks = [target.coefficients[:, filled] for filled in structure.occupied]
    density = np.array([c @ np.linalg.solve(c.T @ overlap @ c, c.T) for c in blocks])
    assert solver.energy_tot(density) == pytest.approx(solver.e_tot, abs=1e-6)
    assert all(np.linalg.cond(c.T @ overlap @ c) < 100 for c in blocks)


def quadrature(molecule, shape, settings, count, reuse=False):
    model = perturbed(pseudopotentials=True)
    system, electrons = walker(pseudo(molecule), shape)

    def energies(walkers):
        log_psi = model.bind(model.params, system)
        pairs = model.network.pair_sums(Scope(model.params), jax.tree.map(jnp.array, system))
        return pseudopotential_energies(
            log_psi, system, walkers, settings, keys(count), 100, pairs if reuse else None
        )

    return jax.jit(energies)(np.array([electrons] * count)), model, system, electrons


def test_a_nearby_geometry_takes_its_templates_targets_to_its_own_nuclei():
    template = make_structure(pseudo(diatomic("F", "H", 1.75, "HF")))
    nearby = template.moved_to(1.03 * template.coords)
    carried, solved = (
        solve_targets(one, "cc-pvdz", "ccecp-cc-pvdz")
        for one in (nearby, make_structure(nearby.molecule))
    )
    np.testing.assert_allclose(carried.basis.atom_coords(), nearby.coords)
    overlap = solved.basis.intor("int1e_ovlp")
    a, b = carried.coefficients, solved.coefficients
    gram = [np.linalg.det(x.T @ overlap @ y) for x, y in ((a, b), (a, a), (b, b))]
    assert gram[0] ** 2 / (gram[1] * gram[2]) > 0.999


def test_neither_padding_nor_reusing_pairs_changes_anything():
    molecule, settings = diatomic("C", "H", 2.1, "CH"), QuadratureSettings(6, spheres=5)
    alone, padded, reused = (
        quadrature(molecule, shape, settings, 3, reuse)[0]
        for shape, reuse in [(None, False), (Shape(4, 3), False), (Shape(4, 3), True)]
    )
    np.testing.assert_allclose([padded, reused], [alone, alone], rtol=1e-10)


@pytest.mark.ferminet
@pytest.mark.parametrize(
    "molecule",
    [diatomic("F", "H", 1.7, "HF"), diatomic("Cl", "H", 2.4, "HCl")],
    ids=lambda m: m.name,
)
def test_ferminet_gets_the_same_energy_on_the_same_wave_function(molecule):
    from ferminet import networks
    from ferminet import pseudopotential as theirs

    ours, model, system, electrons = quadrature(molecule, None, QuadratureSettings(12, 5), 100)
    charges, local, non_local = theirs.make_pp_potential(
        jnp.array(system.elements, float), molecule.symbols[:1]
    )
    data = networks.FermiNetData(
        positions=jnp.ravel(electrons), spins=None, atoms=jnp.array(system.nuclei), charges=None
    )
    vectors, _, r, _ = networks.construct_input_features(data.positions, data.atoms)

    def energy(key):
        log_psi = model.bind(model.params, system)
        return local(r) + non_local(key, lambda _, x, *__: log_psi(x), None, data, vectors, r)

    (mean, error), (other, other_error) = map(
        mean_and_error, (ours, jax.jit(lambda k: jax.lax.map(energy, k))(keys(100)))
    )
    np.testing.assert_array_equal(charges, system.charges)
    # FermiNet interpolates its potentials on a grid.
    assert mean == pytest.approx(other, abs=4 * np.hypot(error, other_error) + 1e-4)
    assert np.hypot(error, other_error) < 0.02 * abs(mean - float(local(r)))


def test_valence_electrons_and_orbitals_of_ions_and_open_shells():
    for molecule, electrons in [
        (atom("Cl", -1), (4, 4)),
        (atom("N"), (4, 1)),
        (diatomic("Na", "H", 4, "", 1), (1, 0)),
    ]:
        structure = make_structure(pseudo(molecule))
        assert structure.molecule.electrons == electrons == tuple(structure.occupied.sum(axis=1))
    for molecule in (atom("Li", 1), Molecule(["Li"], [[0, 0, 0]], spin=3)):
        with pytest.raises(InputError, match="leave the element out"):
            make_structure(pseudo(molecule))


def test_the_projectors_take_any_number_of_angular_momenta():
    system = make_system(make_structure(atom("H")), dtype=np.float64)
    heights = np.array([0.0, 2.0, -3.0, 5.0, 7.0])  # of the local part, and of s, p, d and f
    system = system._replace(potentials=heights[None, :, None, None] * np.array([1.0, 0, 0]))
    directions = Rotation.random(5, 0).apply([0, 0, 1])
    sphere = Spheres(0, 0, 0, directions, 1.0)
    found = on_sphere(system, np.array([[0, 0, 0.7], [1, 1, 1]]), sphere)[2]
    expected = np.polynomial.legendre.legval(directions[:, 2], [1, 3, 5, 7] * heights[1:])
    np.testing.assert_allclose(found, expected, rtol=1e-5)
