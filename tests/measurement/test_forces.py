"""Forces against a finite difference of the correlated energy, through Globe, on common samples."""

import dataclasses
import functools

import jax
import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import ortho_group

from globe_ferminet import Molecule
from globe_ferminet.chemistry.molecule import moved, relabelled, with_pseudopotentials
from globe_ferminet.hamiltonian.local_energy import LocalEnergy
from globe_ferminet.hamiltonian.pseudopotential import QuadratureSettings
from globe_ferminet.mean_field.reference import Reference, solve_reference
from globe_ferminet.mean_field.states.active_space import StateSettings
from globe_ferminet.mean_field.states.casscf import Precision
from globe_ferminet.mean_field.tables import MeanFieldSettings
from globe_ferminet.measurement.observables.differences import (
    Differences,
    follow,
    mixture_difference,
)
from globe_ferminet.measurement.observables.forces import NODE_REACH, Forces, node_damping
from globe_ferminet.measurement.observables.interface import Site
from globe_ferminet.networks.ansatz import Psi
from globe_ferminet.networks.globe.determinants import signed_determinants
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape, make_system, pad_to
from globe_ferminet.parallel.chunking import Chunks
from globe_ferminet.structures.motions import split_motions
from globe_ferminet.structures.structure import make_structure
from tests.helpers import perturbed

pytestmark = pytest.mark.usefixtures("float64")
# Not in the frame's order, with an empty slot, and with an orbital on a nucleus.
BENT = Molecule(["H", "Li", "H"], [[2.9, 0.3, 0.2], [0, 0.1, 0], [-1.2, 1.9, 0.5]])
CASES = {"all electrons": BENT, "ccECP": with_pseudopotentials(BENT, ["Li"])}
BH2 = with_pseudopotentials(Molecule(["H", "B", "H"], 0.8 * np.array(BENT.coords)), ["B"])
SHAPE, WALKERS = Shape(3, 4), 6
GUIDED_SHAPE = Shape(3, 4, 1, 2, 1)
OPTIONS = {"cores__exact_cusp": True, "cores__exact_pair_cusp": True, "cores__graded_filters": True}


@functools.cache
def program(sample, pseudo, guided=False):
    model = perturbed("guided_moon") if guided else perturbed(pseudopotentials=pseudo, **OPTIONS)
    energy = LocalEnergy(Chunks(1, 1, 1), QuadratureSettings(4, 2.0) if pseudo else None)

    def on_walkers(params, system, positions, inputs):
        generated = model.network.generate(Scope(params), system)
        keys = jax.random.split(jax.random.PRNGKey(0), WALKERS)
        return sample(
            Site(Psi(model.network, params, generated, system), positions, keys, energy), inputs
        )

    return functools.partial(jax.jit(on_walkers), model.params)


def walkers(structure):
    drawn = structure.draw_electrons(np.random.default_rng(0), WALKERS, 0.8)
    return pad_to(drawn, (WALKERS, 2, SHAPE.orbitals, 3)).reshape(WALKERS, -1, 3)


def samples(observable):
    structure = observable.structures[0]
    guided = isinstance(structure, Reference)
    # Guided molecules share one program, as they do in a job where only some have ccECP.
    run = program(observable.sample, guided or bool(structure.molecule.pseudopotentials), guided)
    shape = GUIDED_SHAPE if guided else SHAPE
    inputs = observable.inputs(0, shape, np.float64)
    return np.asarray(run(make_system(structure, shape, 0, np.float64), walkers(structure), inputs))


def forces(molecule, build=make_structure):
    observable = Forces([build(molecule)], node_reach=1e-9)
    observable.add(0, samples(observable))
    return np.array(observable.result(0)["forces"])


def guided(molecule):
    return solve_reference(molecule, MeanFieldSettings("cc-pVDZ"))


def excited(molecule):
    settings = MeanFieldSettings("6-31G"), StateSettings(2, "2,3")
    return solve_reference(relabelled(molecule, state=1), *settings)


def broken(molecule):
    found = solve_reference(molecule, MeanFieldSettings("6-31G"), StateSettings(1, "2,3"))
    assert found.terms == 2
    return found


# With a mean field, the SCF's own tolerance limits the step and the agreement.
@pytest.mark.parametrize(
    ("molecule", "build", "size", "tolerance"),
    [
        *((m, make_structure, 1e-6, 1e-6) for m in CASES.values()),
        (Molecule(["H"] * 3, 0.6 * np.array(BENT.coords), 1), guided, 3e-4, 3e-3),
        (Molecule(BENT.symbols, BENT.coords, 1), excited, 1e-3, 1e-2),
        (BH2, guided, 3e-4, 3e-3),
        (Molecule(["H"] * 3, 1.5 * np.array(BENT.coords), 1), broken, 1e-3, 1e-2),
    ],
    ids=[
        *CASES,
        "guided, with the SCF solved anew",
        "an excited state, with CASSCF solved anew",
        "guided, with ccECP",
        "broken bonds, with doubles on two terms",
    ],
)
def test_forces_are_a_finite_difference_of_the_correlated_energy(
    molecule, build, size, tolerance, monkeypatch
):
    # The difference needs converged orbitals.
    monkeypatch.setattr("globe_ferminet.mean_field.states.ranking.ORDINARY", Precision(1e-11, 30))
    step = size * np.random.default_rng(1).normal(size=(3, 3))
    here = build(molecule)
    if build is not make_structure:  # no frame turns its walkers: only changes of shape compare
        internal = split_motions(np.array(molecule.coords))[1]
        step = (internal @ internal.T @ step.ravel()).reshape(3, 3)

    def displaced(shift):
        if build is make_structure:
            return build(moved(molecule, molecule.coords + shift))
        coords = here.frame.apply(molecule.coords + shift)[here.order]
        problem = dataclasses.replace(
            here.problem, structure=here.problem.structure.moved_to(coords)
        )
        return Reference.of(problem, problem.second_half(here.space, problem.first_half()))

    def rise(shift):
        pair = [here, displaced(shift)]
        own, _, there = samples(Differences(pair, [0, 0])).reshape(WALKERS, 3, 2).swapaxes(0, 1)
        common = np.column_stack([there[:, 0] - own[:, 0], own[:, 1], there[:, 1]])[None]
        return mixture_difference(common, common)[0]

    slope = (rise(step) - rise(-step)) / 2
    assert abs(slope) > 1e-8
    assert -np.sum(forces(molecule, build) * step) == pytest.approx(slope, rel=tolerance)


@pytest.mark.parametrize("molecule", CASES.values(), ids=CASES)
def test_forces_have_no_sum_or_torque_and_turn_with_the_molecule(molecule):
    found, order = forces(molecule), [2, 1, 0]
    assert np.abs([found.sum(axis=0), np.cross(molecule.coords, found).sum(axis=0)]).max() < 1e-10
    turn = ortho_group.rvs(3, random_state=2)
    turned = moved(molecule, (molecule.coords @ turn + 5)[order])
    np.testing.assert_allclose(forces(turned), (found @ turn)[order], atol=1e-8)


def test_the_reverse_link_undoes_the_warp_whose_jacobian_is_right():
    shift = np.random.default_rng(0).normal(0, 0.15, (3, 3))
    other = moved(BENT, (BENT.coords + shift) @ ortho_group.rvs(3, random_state=3))
    differences = Differences([make_structure(BENT), make_structure(other)], [0, 0])
    there, back = (
        jax.tree.map(lambda x, end=end: x[end], differences.inputs(molecule, SHAPE, np.float64))
        for molecule, end in [(0, 2), (1, 1)]
    )
    x, real = walkers(differences.structures[0])[0], back.system.occupied.ravel()
    y, log_jacobian = jax.jit(follow)(back.system, there, x)
    np.testing.assert_allclose(jax.jit(follow)(there.system, back, y)[0][real], x[real], atol=1e-9)
    jacobian = jax.jit(jax.jacfwd(lambda x: follow(back.system, there, x)[0]))(x)
    jacobian = np.asarray(jacobian)[there.system.occupied.ravel()][:, :, real]
    assert np.linalg.slogdet(jacobian.reshape(15, 15))[1] == pytest.approx(log_jacobian)


def test_rounding_at_the_node_of_one_determinant_does_not_reach_the_forces():
    model, structure = perturbed(pseudopotentials=False, **OPTIONS), make_structure(BENT)
    system, scope = make_system(structure, SHAPE, 0, np.float64), Scope(model.params)
    start, detour = walkers(structure)[:2]

    def exchanging(t):
        """Two electrons swap without meeting, so each determinant changes its sign on its own."""
        return (1 - t) * start + t * start[[1, 0, 2, 3, 4, 5]] + t * (1 - t) * detour

    @jax.jit
    def first_determinant(t):
        args = scope, model.network.generate(scope, system), system, exchanging(t)
        signs, logs = signed_determinants(*model.network.orbitals(*args)[::2])
        return signs[0] * jax.numpy.exp(logs[0])

    node = brentq(first_determinant, 0, 1, xtol=1e-16)
    near = np.array([exchanging(node + d) for d in (1e-11, 1e-12, -1e-11, -1e-12, 1e-4, -1e-4)])
    found = np.asarray(program(Forces.sample, False)(system, near, ()))
    slopes = np.abs(found[:, 2:11]).max(axis=1)
    assert slopes[:4].max() > 100 * slopes[4:].max()
    damping = node_damping(found[:, 0], structure.charges, NODE_REACH)
    assert (damping * slopes)[:4].max() < 1e-3 * slopes[4:].min()


def test_damping_at_the_nodes_has_no_bias_of_first_order_and_spares_the_rest():
    distance = (np.arange(100_000) + 0.5) / 50_000
    damping = node_damping(distance**-2, np.ones(1), reach=1.0)
    assert np.mean(damping - 1) == pytest.approx(0, abs=1e-9)
    assert np.all(damping[distance > 1] == 1) and np.max(damping / distance**2) <= 9
