"""Exact properties of the networks, at perturbed weights in float64."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import ortho_group

from globe_ferminet import Molecule
from globe_ferminet.chemistry import geometries as g
from globe_ferminet.hamiltonian.coulomb import coulomb_local_energy
from globe_ferminet.laplacian import jet
from globe_ferminet.networks.globe.determinants import drawn_together, signed_determinants
from globe_ferminet.networks.globe.jastrow import log_jastrow
from globe_ferminet.networks.registry import NetworkSettings
from globe_ferminet.networks.scope import Scope
from globe_ferminet.networks.system import Shape, make_system
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.structures.structure import make_structure
from tests.helpers import H2, LIH, LOPSIDED, H, perturbed, walker

pytestmark = pytest.mark.usefixtures("float64")
KINDS = ["globe_moon", "globe_ferminet", "moon"]
ROOMY = Shape(4, 4)  # LOPSIDED's own, so that the other molecules reuse its programs


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("spin", [0, 1])
def test_swapping_two_electrons_of_one_spin_flips_the_sign(kind, spin):
    model, (system, electrons) = perturbed(kind), walker(LOPSIDED)
    swapped = electrons.copy()
    swapped[spin, [0, 2]] = electrons[spin, [2, 0]]
    (sign, log), (other_sign, other_log) = (
        model.log_psi(model.params, system, x) for x in (electrons, swapped)
    )
    assert other_sign == -sign != 0
    assert other_log == pytest.approx(log, abs=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_a_closed_shell_is_symmetric_in_the_two_spins(kind):
    model, (system, electrons) = perturbed(kind), walker(LIH, ROOMY)
    np.testing.assert_allclose(
        *(model.log_psi(model.params, system, x) for x in (electrons, electrons[::-1])), atol=1e-10
    )


@pytest.mark.parametrize("mirror", [1, -1])
def test_moving_the_molecule_with_its_electrons_changes_nothing(mirror):
    model, rng = perturbed(), np.random.default_rng(1)
    turn = ortho_group.rvs(3, random_state=rng)
    turn *= mirror * np.linalg.det(turn)
    order, points = [2, 3, 0, 1], rng.normal(0, 1.5, (7, 3))
    moved = Molecule(np.array(LOPSIDED.symbols)[order], np.array(LOPSIDED.coords)[order] @ turn + 5)
    values = []
    for molecule, electrons in [(LOPSIDED, points), (moved, points @ turn + 5)]:
        structure = make_structure(molecule)
        args = (
            model.params,
            make_system(structure, dtype=float),
            structure.frame.apply(electrons)[structure.slot_electrons],
        )
        values.append([*model.log_psi(*args), model.energy(*args)])
    np.testing.assert_allclose(*values, atol=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_alone_equals_padded_equals_batched_in_values_and_gradients(kind):
    model, molecules = perturbed(kind), [H, g.diatomic("Li", "H", 3, "LiH+", charge=1)]

    def everything(system, electrons):
        log_abs, gradient = jax.value_and_grad(lambda p: model.bind(p, system)(electrons)[1])(
            model.params
        )
        return log_abs, gradient, model.traced_energy(model.params, system, electrons)

    padded = [walker(molecule, Shape(3, 3), index=i) for i, molecule in enumerate(molecules)]
    batched = jax.jit(jax.vmap(everything))(*jax.tree.map(lambda *x: np.stack(x), *padded))
    for index, molecule in enumerate(molecules):
        alone = jax.jit(everything)(*walker(molecule, index=index))
        for a, b in zip(jax.tree.leaves(alone), jax.tree.leaves(batched), strict=True):
            np.testing.assert_allclose(a, b[index], rtol=1e-8, atol=1e-9, equal_nan=False)


@pytest.mark.parametrize(
    ("kind", "method"),
    [("globe_moon", "default"), ("globe_moon", "folx"), ("globe_ferminet", "default")],
)
def test_the_forward_laplacian_equals_the_hessian_trace_and_folx(kind, method):
    model = perturbed(kind, moon__layers=2) if method == "default" else perturbed(kind)
    for molecule in (
        LOPSIDED,
        H,
        g.diatomic("Li", "H", 20, "far"),
        g.diatomic("H", "H", 2, "down", spin=-2),
    ):
        args = model.params, *walker(molecule, ROOMY)
        assert model.energy(*args) == pytest.approx(model.energy(*args, method), rel=1e-9)


@pytest.mark.parametrize("method", ["forward", "default", "folx"])
@pytest.mark.parametrize("charge", [1, 3])
def test_a_hydrogen_like_orbital_has_a_constant_local_energy(method, charge):
    system, electrons = walker(
        Molecule([charge], [[0, 0, 0]], charge - 1), Shape(2, 2), seed=charge
    )

    def log_psi(x):
        x = x.reshape(-1, 3)
        radii = jet.elementwise(jnp.sqrt, (x * x).sum(axis=1) + np.array([0, 1, 1, 1]))
        return jnp.ones(()), jet.widen(radii)[0] * -charge

    assert float(
        coulomb_local_energy(Builtin(), log_psi, system, electrons, method)
    ) == pytest.approx(-(charge**2) / 2)


def parts(model, params, system, electrons, edit=lambda generated: generated):
    """Matrices, each determinant's value, and the Jastrow factor."""
    scope = Scope(params)
    generated = edit(model.network.generate(scope, system))
    matrices, h, distances = model.network.orbitals(scope, generated, system, electrons)
    signs, logs = signed_determinants(matrices, distances)
    return matrices, signs * jnp.exp(logs), log_jastrow(scope.child("jastrow"), distances, h)


def test_without_other_spin_blocks_each_determinant_is_a_product_of_two():
    model, (system, electrons) = perturbed(), walker(LOPSIDED)

    def edit(generated):
        return generated | {"envelope": generated["envelope"].at[3].set(0)}

    matrices, dets, _ = jax.jit(lambda: parts(model, model.params, system, electrons, edit))()
    np.testing.assert_allclose(
        dets, np.linalg.det(matrices[:, :4, :4]) * np.linalg.det(matrices[:, 4:7, 4:7])
    )


def distant_fragments():
    """LiH, H2 and both together, in one imposed frame and one shape."""
    a = make_structure(LIH)
    b = make_structure(H2)
    b = dataclasses.replace(b, coords=b.coords + [120, 30, 0])
    shifted = [dataclasses.replace(o, atoms=(o.atoms[0] + 2, o.atoms[1] + 2)) for o in b.orbitals]
    both = dataclasses.replace(
        a,
        molecule=Molecule(np.r_[a.numbers, b.numbers].tolist(), np.r_[a.coords, b.coords]),
        order=np.arange(4),
        numbers=np.r_[a.numbers, b.numbers],
        coords=np.r_[a.coords, b.coords],
        orbitals=a.orbitals + shifted,
    )
    rng = np.random.default_rng(2)
    first, second = (s.draw_electrons(rng, 1, 0.8)[0] for s in (a, b))
    electrons = [
        np.concatenate([*x, np.ones((2, 4, 3))], axis=1)[:, :4]
        for x in ([first], [second], [first, second])
    ]
    systems = [make_system(s, ROOMY, dtype=float) for s in (a, b, both)]
    return list(zip(systems, electrons, strict=True)), (a, first), (b, second)


def test_distant_fragments_factorise_in_each_determinant_but_not_in_their_sum():
    model = perturbed()
    params = model.params | {"jastrow/cusp_weights": np.zeros(2)}
    cases, *_ = distant_fragments()
    evaluate = jax.jit(lambda system, electrons: parts(model, params, system, electrons))
    (_, a, jastrow_a), (_, b, jastrow_b), (matrices, ab, _) = (evaluate(*case) for case in cases)
    own, other = np.array([0, 1, 4, 5]), np.array([2, 6])
    assert (
        np.abs(matrices[:, own][:, :, other]).max()
        < 1e-30
        > np.abs(matrices[:, other][:, :, own]).max()
    )
    np.testing.assert_allclose(ab, a * b, rtol=1e-9)
    single_sum = np.log(abs(params["determinant_weights"] @ (a * b))) + jastrow_a + jastrow_b
    assert model.log_psi(params, *cases[2])[1] == pytest.approx(float(single_sum), abs=1e-9)


def test_determinants_drawn_together_are_size_consistent_to_second_order():
    model, (cases, *_) = perturbed(), distant_fragments()
    scope = Scope(model.params)

    @jax.jit
    def logs(spread, system, electrons):
        generated = drawn_together(model.network.generate(scope, system), 2, spread)
        matrices, _, distances = model.network.orbitals(scope, generated, system, electrons)
        return signed_determinants(matrices, distances)[1]

    def defect(spread):
        a, b, both = (np.log(np.exp(logs(spread, *case)).mean()) for case in cases)
        return both - a - b

    assert defect(2e-4) == pytest.approx(4 * defect(1e-4), rel=0.05)
    assert abs(defect(1e-4)) > 1e-11


def test_with_one_determinant_distant_energies_add():
    model = perturbed()
    params = model.params | {
        "jastrow/cusp_weights": np.zeros(2),
        "determinant_weights": np.array([1.0, 0.0]),
    }
    cases, *sides = distant_fragments()
    logs, energies = np.array(
        [(model.log_psi(params, *c)[1], model.energy(params, *c)) for c in cases]
    ).T
    (p, r), (q, s) = [
        (np.r_[x.numbers, -np.ones(e.size // 3)], np.r_[x.coords, e.reshape(-1, 3)])
        for x, e in sides
    ]
    coulomb = np.sum(np.outer(p, q) / np.linalg.norm(r[:, None] - s, axis=-1))
    assert logs[2] == pytest.approx(logs[0] + logs[1], abs=1e-9)
    assert energies[2] == pytest.approx(energies[0] + energies[1] + coulomb, abs=1e-9)


def test_globe_sees_occupations():
    model = perturbed()
    generate = jax.jit(lambda system: model.network.generate(Scope(model.params), system))
    atom, ion = (
        generate(walker(g.atom("He", charge))[0])["same_spin_weights"] for charge in (0, 1)
    )
    assert np.abs(atom - ion).max() > 1e-3


def test_the_default_sizes_are_near_the_papers():
    layouts = NetworkSettings().family.network([], False, 1).layouts(Shape(2, 2))
    globe, moon = (
        sum(np.prod(spec.shape) for spec in layout.params.values()) for layout in layouts
    )
    assert 12e6 < globe < 16e6 and 0.7e6 < moon < 1.1e6
