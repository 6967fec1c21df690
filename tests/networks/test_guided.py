"""`guided_moon` in float64: PySCF's determinant at the start, and exact symmetries ever after."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy.stats import ortho_group

from globe_ferminet import Molecule
from globe_ferminet.chemistry.geometries import atom, diatomic
from globe_ferminet.chemistry.molecule import moved, relabelled, with_pseudopotentials
from globe_ferminet.mean_field.reference import Reference, solve_reference
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.networks.distances import make_distances
from globe_ferminet.networks.filters import INITIAL_RANGE, edge_gaussians
from globe_ferminet.networks.guided.settings import Form
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape, make_system, pad_to
from tests.helpers import H2, LIH, perturbed, uncorrected, walker

pytestmark = pytest.mark.usefixtures("float64")
SHAPE = Shape(4, 5)
# A radical without symmetry, on a bare nucleus and under a pseudopotential.
BENT = Molecule(["H", "Li", "H"], [[2.9, 0.3, 0.2], [0, 0.1, 0], [-1.2, 1.9, 0.5]])
CH2 = with_pseudopotentials(
    Molecule(["C", "H", "H"], [[0, 0, 0], [1.9, 0.8, 0], [-1.8, 0.9, 0.1]], spin=2), ["C"]
)


@functools.cache
def structure_of(molecule):
    return solve_reference(molecule, MeanFieldSettings("cc-pVDZ"))


def positions_in(molecule, seed=0):
    """In the molecule's own axes, up electrons first."""
    structure = structure_of(molecule)
    drawn = structure.draw_electrons(np.random.default_rng(seed), 1, 0.8)[0]
    return structure.frame.undo(drawn[structure.occupied])


def arguments(structure, positions):
    slots = structure.frame.apply(positions)[structure.slot_electrons]
    return make_system(structure, SHAPE, 0, np.float64), pad_to(slots, (2, SHAPE.orbitals, 3))


def log_psi(molecule, positions, structure=None):
    model = perturbed("guided_moon")
    return model.log_psi(model.params, *arguments(structure or structure_of(molecule), positions))


def energy(molecule, positions, method="forward"):
    model = perturbed("guided_moon")
    return model.energy(model.params, *arguments(structure_of(molecule), positions), method)


@pytest.mark.parametrize(
    "molecule", [BENT, CH2, diatomic("H", "H", 5, "broken H2")], ids=lambda m: m.name
)
def test_the_start_is_pyscfs_determinant(molecule):
    structure, positions = structure_of(molecule), positions_in(molecule)
    model, start = uncorrected()
    by_spin = np.split(structure.frame.apply(positions), molecule.electrons[:1])
    matrices = [
        structure.mole.eval_gto("GTOval", points) @ orbitals[:, : len(points)]
        for points, orbitals in zip(by_spin, structure.solution.orbitals, strict=True)
    ]
    expected = np.prod([*map(np.linalg.det, matrices)])
    sign, log_abs = model.log_psi(start, *arguments(structure, positions))
    assert sign * np.exp(log_abs) == pytest.approx(expected, rel=1e-10)


def test_the_starts_energy_is_pyscfs():
    """One electron allows a quadrature in place of sampling."""
    from pyscf import dft

    structure, (model, start) = structure_of(diatomic("H", "H", 2, "H2+", 1)), uncorrected(False)
    grid = dft.Grids(structure.mole).set(atom_grid=(50, 194), prune=None).build()
    system, electrons = make_system(structure, None, 0, np.float64), np.ones((2, 1, 3))

    def at(point):
        x = jax.numpy.asarray(electrons).at[0, 0].set(point)
        return model.bind(start, system)(x)[1], model.traced_energy(start, system, x)

    log_abs, local = np.array(jax.jit(jax.vmap(at))(grid.coords[grid.weights > 0]))
    weights = (grid.weights[grid.weights > 0] * np.exp(2 * log_abs))[np.isfinite(log_abs)]
    mean = weights @ np.nan_to_num(local[np.isfinite(log_abs)]) / weights.sum()
    assert mean == pytest.approx(structure.solution.energy, abs=1e-5)


@pytest.mark.parametrize("molecule", [BENT, CH2], ids=lambda m: m.name)
def test_the_forward_laplacian_equals_the_hessians_trace(molecule):
    positions = positions_in(molecule)
    assert energy(molecule, positions) == pytest.approx(energy(molecule, positions, "default"))


@pytest.mark.parametrize("molecule", [BENT, CH2], ids=lambda m: m.name)
@pytest.mark.parametrize("mirror", [1, -1])
def test_turning_mirroring_and_reordering_change_nothing_in_any_frame(molecule, mirror):
    """The frame would hide a dependence on the axes, so the structure is turned within it."""
    structure, positions = structure_of(molecule), positions_in(molecule)
    turn = ortho_group.rvs(3, random_state=1)
    turn, order = turn * mirror * np.linalg.det(turn), [2, 0, 1]
    turned = dataclasses.replace(
        structure.problem.structure,
        order=structure.order[order],
        numbers=structure.numbers[order],
        coords=structure.coords[order] @ turn + 3,
    )
    problem = dataclasses.replace(structure.problem, structure=turned)
    turned = Reference.of(problem, problem.first_half().determinant)
    there = structure.frame.undo(structure.frame.apply(positions) @ turn + 3)
    found = log_psi(molecule, there, turned)[1]
    assert found == pytest.approx(log_psi(molecule, positions)[1], abs=2e-5)  # the SCF's tolerance


def test_mixing_the_occupied_orbitals_changes_only_the_norm():
    structure, positions = structure_of(BENT), positions_in(BENT)
    orbitals = structure.solution.orbitals.copy()
    mixing = np.random.default_rng(0).normal(size=(3, 3))
    orbitals[0] = orbitals[0] @ mixing
    mixed = dataclasses.replace(structure, solution=structure.solution._replace(orbitals=orbitals))
    gain = log_psi(BENT, positions, mixed)[1] - log_psi(BENT, positions)[1]
    assert gain == pytest.approx(np.linalg.slogdet(mixing)[1], abs=1e-10)


def test_electrons_of_one_spin_are_antisymmetric():
    positions = positions_in(BENT)
    (sign, log_abs), swapped = log_psi(BENT, positions), log_psi(BENT, positions[[2, 1, 0, 3, 4]])
    assert swapped == pytest.approx((-sign, log_abs))


@pytest.mark.parametrize("seed", [1, 2])
def test_distant_fragments_factorise_at_any_angle_but_for_their_doubles_which_add(seed):
    model = perturbed("guided_moon")
    single = {k: v * (k != "generator/doubles/table") for k, v in model.params.items()}

    def parts(molecule, positions):
        """ln|ψ| and the local energy without the doubles, and the share that these add to ψ."""
        where = arguments(structure_of(molecule), positions)
        (sign, plain), whole = model.log_psi(single, *where), model.log_psi(model.params, *where)
        return np.array(
            [plain, model.energy(single, *where), sign * whole[0] * np.exp(whole[1] - plain) - 1]
        )

    turn = ortho_group.rvs(3, random_state=seed)
    shift = 300 * ortho_group.rvs(3, random_state=seed + 5)[0]
    pair = Molecule(LIH.symbols + H2.symbols, np.vstack([LIH.coords, H2.coords @ turn + shift]))
    for draw in range(2):
        first, second = positions_in(LIH, draw), positions_in(H2, draw)
        far = second @ turn + shift
        both = np.vstack([first[:2], far[:1], first[2:], far[1:]])
        one, other, together = parts(LIH, first), parts(H2, second), parts(pair, both)
        assert min(abs(one[2]), abs(other[2])) > 1e-4
        assert (abs(together - one - other) < [1e-5, 1e-4, 1e-5]).all()


@pytest.mark.parametrize("target", ["Li", "H", "same spin", "other spin"])
def test_the_local_energy_stays_finite_at_every_coalescence(target):
    positions, direction = positions_in(BENT), np.array([0.36, 0.48, 0.8])
    places = {"Li": BENT.coords[1], "H": BENT.coords[0], "same spin": positions[1]}
    place = np.array(places.get(target, positions[4]))
    energies = []
    for distance in (1e-3, 1e-5):
        positions[0] = place + distance * direction
        energies.append(energy(BENT, positions))
    # A cusp that is wrong by 1 % would add a thousand hartree.
    assert abs(energies[1] - energies[0]) < 5


def test_far_from_the_nuclei_psi_decays_exponentially():
    lone = moved(atom("H"), np.zeros((1, 3)))
    logs = [log_psi(lone, np.array([[0, 0, r]]))[1] for r in (50.0, 60.0, 70.0)]
    assert np.diff(logs) / 10 == pytest.approx([-1, -1], abs=0.1)


@pytest.mark.parametrize(("symbol", "resolved"), [("F", True), ("Na", False), ("Cl", False)])
def test_no_filter_resolves_the_centre_of_a_large_core(symbol, resolved):
    system, electrons = walker(with_pseudopotentials(atom(symbol), [symbol]), SHAPE)
    electrons[0, 0] = system.nuclei[0] + [0, 0, 0.2]
    edges = make_distances(system, electrons.reshape(-1, 3), Form().cores).nuclei
    assert (edge_gaussians(edges, np.full(8, INITIAL_RANGE))[0, 0].min() < 0.9) == resolved


def test_a_far_electron_has_no_correction_of_its_own():
    ion, model = relabelled(H2, charge=1, spin=1), perturbed("guided_moon")
    plain = {k: v * (not k.startswith("correction/")) for k, v in model.params.items()}
    changes = []
    for r in (2.0, 14.0):
        where = arguments(structure_of(ion), np.array([[0.6 * r, 0, 0.8 * r]]))
        changes.append(model.log_psi(model.params, *where)[1] - model.log_psi(plain, *where)[1])
    assert abs(changes[0]) > 1e-3 and abs(changes[1]) < 1e-6


@pytest.mark.parametrize(("length", "heard"), [(5.0, True), (14.0, False)])
def test_a_nucleus_sends_no_message_beyond_the_size_of_small_molecules(length, heard):
    model, name = perturbed("guided_moon"), "generator/elements/table"
    table = model.params[name].copy()
    table[0, : model.network.width] += 1  # hydrogen's features
    ion = Molecule(["He", "H"], [[0, 0, 0], [0, 0, length]], charge=2)
    where = arguments(structure_of(ion), np.array([[0.6, 0, 0.3]]))
    logs = [model.log_psi(model.params | own, *where)[1] for own in ({}, {name: table})]
    assert (abs(logs[1] - logs[0]) > 1e-9) == heard


def test_pair_sums_after_a_move_equal_those_computed_anew():
    model, (system, electrons) = (
        perturbed("guided_moon"),
        arguments(structure_of(CH2), positions_in(CH2)),
    )
    system, electrons = jax.tree.map(jax.numpy.asarray, (system, electrons.reshape(-1, 3)))
    sums, points = model.network.pair_sums(Scope(model.params), system), np.eye(3)[:2]
    anew, present = jax.jit(sums.of), system.occupied.ravel()
    for slot in (1, 5):
        found = jax.jit(sums.after_move)(electrons, anew(electrons), slot, points)
        expected = np.array([anew(electrons.at[slot].set(point)) for point in points])
        np.testing.assert_allclose(found[:, present], expected[:, present], atol=1e-12)
