"""The factored linear algebra against the explicit matrix of per-walker gradients."""

import dataclasses
import functools
import logging
import sys

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import scipy.linalg
from jax.flatten_util import ravel_pytree

from globe_ferminet import InputError
from globe_ferminet.networks.globe.network import Network
from globe_ferminet.networks.system import Shape
from globe_ferminet.optimisers import balancing, cg, gram, interface, spring
from globe_ferminet.optimisers.backward import walker_gradients
from globe_ferminet.optimisers.kfac import make_kfac
from globe_ferminet.optimisers.kfac_import import KfacSettings, require_kfac_jax
from globe_ferminet.optimisers.packing import make_packing
from globe_ferminet.optimisers.scores import Scores, make_block
from globe_ferminet.optimisers.walker_weights import WeightSettings, walker_weights
from globe_ferminet.parallel.devices import Devices, Program
from globe_ferminet.sampling.walker_programs import generate_batch
from tests.helpers import H2, LI, LIH, perturbed, walker

pytestmark = pytest.mark.usefixtures("float64")
SHAPE, WALKERS, DAMPING, MOMENTUM = Shape(2, 2), 7, 1e-2, 0.8
WEIGHTS = np.random.default_rng(0).normal(size=(3, WALKERS))
WEIGHTS -= WEIGHTS.mean(axis=1, keepdims=True)
BUCKETS = [(Shape(1, 2), [H2]), (SHAPE, [LIH, LI])]
KEPT = 4  # walkers of each molecule, for a step of lower rank


def shifted_network(network, size):
    """Adds a constant to ln|ψ| that depends on the parameters and on the molecule."""

    class Shifted(Network):
        def log_psi(self, scope, generated, system, electrons):
            sign, log_abs = super().log_psi(scope, generated, system, electrons)
            shift = system.charges.sum() * jnp.sum(generated["nucleus"][0, 0] ** 2)
            return sign, log_abs + size * shift

    return Shifted(**{f.name: getattr(network, f.name) for f in dataclasses.fields(Network)})


def stacked(shape, molecules):
    cases = [[walker(m, shape, seed) for seed in range(WALKERS)] for m in molecules]
    systems = jax.tree.map(lambda *x: np.stack(x), *(row[0][0] for row in cases))
    return systems, jnp.array([[electrons for _, electrons in row] for row in cases])


@functools.cache
def problem():
    model = perturbed(moon__width=36, globe__head_layers=2)
    systems, walkers = stacked(SHAPE, [H2, LIH, LI])

    def gradient(system, electrons):
        return ravel_pytree(jax.grad(lambda p: model.bind(p, system)(electrons)[1])(model.params))[
            0
        ]

    plain = np.array(jax.jit(jax.vmap(jax.vmap(gradient, (None, 0))))(systems, walkers))
    matrix = (plain - plain.mean(axis=1, keepdims=True)).reshape(WEIGHTS.size, -1)
    previous = jax.tree.map(
        lambda x: np.random.default_rng(x.size).normal(0, 0.01, x.shape), model.params
    )
    return model, systems, plain, matrix, previous


def direct_solve(start, units=1, centred=True):
    """(F + λ)⁻¹ (gradient + λ start), from the singular values of the explicit matrix."""
    matrix = (
        units * problem()[3 if centred else 2].reshape(WEIGHTS.size, -1) / np.sqrt(WEIGHTS.size)
    )
    right = matrix.T @ WEIGHTS.ravel() / np.sqrt(WEIGHTS.size) + DAMPING * start
    _, values, basis = np.linalg.svd(matrix, full_matrices=False)
    inside = basis @ right
    return basis.T @ (inside / (values**2 + DAMPING)) + (right - basis.T @ inside) / DAMPING


@functools.cache
def plain_and_shifted_solutions():
    model, *_, previous = problem()
    layouts = model.network.layouts(SHAPE)
    packing = make_packing(layouts)
    assert {stack.shared for stack in packing.stacks} == {True, False} and packing.explicit

    def block(network, params, shape, molecules):
        systems, walkers = stacked(shape, molecules)
        generated = generate_batch(model.network, params, systems)
        return make_block(
            walker_gradients(network, packing, 3, params, generated, systems, walkers)
        )

    def solve(params, previous, shift):
        network = shifted_network(model.network, shift)
        scores = Scores(packing, [block(network, params, *bucket) for bucket in BUCKETS])
        own = [i for i, stack in enumerate(packing.stacks) if not stack.shared]
        assert {gram._cheaper_factored(scores, i) for i in own} == {True, False}
        start, weights = packing.pack(previous), jnp.asarray(WEIGHTS)
        full = spring.SpringSettings(DAMPING, MOMENTUM)
        low = dataclasses.replace(full, rank=3 * KEPT)
        uncentred = dataclasses.replace(scores, centred=False)
        vectors = {
            "gradient": interface.energy_gradient(scores, weights),
            "spring": spring.spring_direction(scores, weights, start, full),
            "cg": cg.conjugate_gradient(scores, weights, start, DAMPING, 100),
            "low rank": spring.spring_direction(scores, weights, start, low),
            "low rank, norm kept": spring.spring_direction(uncentred, weights, start, low),
            "units": balancing.balance(scores).units,
        }
        signal = interface.Signal(weights, 1.0, None)
        for name, keep_norm in [("balanced", False), ("norm kept", True)]:
            chosen = dataclasses.replace(full, max_step=np.inf, balance=True, keep_norm=keep_norm)
            optimiser = spring.make_spring(layouts, chosen)
            vectors[name] = packing.pack(optimiser.update(params, previous, scores, signal)[0])
        return {name: ravel_pytree(packing.unpack(vector))[0] for name, vector in vectors.items()}

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(gram, "even_size", lambda *_: 4)  # several tiles, the last overlapping
        patch.setattr(gram, "_SMALLEST_PIECE", 4)
        program = Program(solve, Devices(float), solve)
        return [program(model.params, previous, np.float64(shift)) for shift in (0, 1)]


def solutions(shifted):
    return plain_and_shifted_solutions()[shifted]


def test_the_gradient_matches_the_explicit_one():
    np.testing.assert_allclose(
        solutions(False)["gradient"], WEIGHTS.ravel() @ problem()[3] / WEIGHTS.size, atol=1e-10
    )


def test_spring_matches_a_direct_solve():
    np.testing.assert_allclose(
        solutions(False)["spring"],
        direct_solve(MOMENTUM * ravel_pytree(problem()[4])[0]),
        atol=1e-8,
    )


@pytest.mark.parametrize("name", ["low rank", "low rank, norm kept"])
def test_a_step_of_lower_rank_is_the_best_fit_to_all_walkers_within_the_span_of_a_few(name):
    centred, start = name == "low rank", MOMENTUM * ravel_pytree(problem()[4])[0]
    matrix = problem()[3] if centred else problem()[2].reshape(WEIGHTS.size, -1)
    few = matrix.reshape(3, WALKERS, -1)[:, :KEPT]
    few = few - few.mean(axis=1, keepdims=True) if centred else few
    span = scipy.linalg.orth(few.reshape(3 * KEPT, -1).T, 1e-9)
    features, count = matrix @ span, WEIGHTS.size
    curvature = features.T @ features / count + DAMPING * np.eye(span.shape[1])
    fit = np.linalg.solve(curvature, features.T @ (WEIGHTS.ravel() - matrix @ start) / count)
    np.testing.assert_allclose(solutions(False)[name], start + span @ fit, atol=1e-6)


def test_balanced_spring_matches_a_direct_solve_in_its_units():
    units, previous = solutions(False)["units"], ravel_pytree(problem()[4])[0]
    expected = units * direct_solve(MOMENTUM * previous / units, units)
    np.testing.assert_allclose(solutions(False)["balanced"], expected, atol=1e-7)


def test_a_step_can_keep_each_molecules_norm():
    units, previous = solutions(False)["units"], ravel_pytree(problem()[4])[0]
    expected = units * direct_solve(MOMENTUM * previous / units, units, centred=False)
    np.testing.assert_allclose(solutions(False)["norm kept"], expected, atol=1e-7)
    free, kept = (
        problem()[2].mean(axis=1) @ solutions(False)[k] for k in ("balanced", "norm kept")
    )
    assert np.abs(kept).max() < 0.05 * np.abs(free).max()


def test_balancing_halves_the_range_of_sensitivities_and_keeps_their_sum():
    before = problem()[3].std(axis=0)
    after, felt = before * solutions(False)["units"], before > 1e-3
    assert np.polyfit(np.log(before[felt]), np.log(after[felt]), 1)[0] == pytest.approx(
        0.5, abs=0.1
    )
    assert np.sum(after**2) == pytest.approx(np.sum(before**2), rel=0.3)


def test_cg_matches_a_direct_solve():
    np.testing.assert_allclose(solutions(False)["cg"], direct_solve(0), atol=1e-6)


@pytest.mark.parametrize("name", ["spring", "cg"])
def test_the_normalisation_of_one_molecule_does_not_matter(name):
    np.testing.assert_allclose(solutions(True)[name], solutions(False)[name], atol=1e-6)


def test_the_shift_reaches_a_step_that_is_not_centred():
    assert np.abs(solutions(True)["norm kept"] - solutions(False)["norm kept"]).max() > 1e-3


def test_rescaling_lowers_a_noisy_molecules_share_and_leaves_a_quiet_ones_alone():
    spread = np.array([0.3, 8.0])
    energies = np.random.default_rng(0).normal(size=(2, WALKERS)) * spread[:, None]
    rows = problem()[3].reshape(3, WALKERS, -1)[:2]
    plain, rescaled = (
        np.einsum(
            "gb,gbp->gp",
            walker_weights(energies, spread, WeightSettings(rescale_gradients=on)),
            rows,
        )
        for on in (False, True)
    )
    np.testing.assert_array_equal(rescaled[0], plain[0])
    np.testing.assert_allclose(rescaled[1], plain[1] / 8)


def test_clipping_tames_outliers_and_drops_failures():
    energies = np.r_[np.zeros(99), 1000.0, np.nan][None]
    [weights] = walker_weights(energies, np.ones(1), WeightSettings())
    assert weights[99] - weights[0] == pytest.approx(5 * 1000 / 100)
    assert weights[100] == 0 and weights.sum() == pytest.approx(0)


def test_kfac_gives_every_dense_layer_a_kronecker_block_and_logs_the_rest(caplog):
    layouts = perturbed().network.layouts(SHAPE)
    with caplog.at_level(logging.INFO, "globe_ferminet"):
        generic = make_kfac(layouts, KfacSettings(), 8).packing.explicit
    assert not [name for name in generic if name.endswith(("/w", "/b"))]
    assert "determinant_weights" in generic and all(name in caplog.text for name in generic)


def test_a_kfac_jax_that_does_not_import_gives_one_message(tmp_path, monkeypatch):
    (tmp_path / "kfac_jax.py").write_text("import jax\njax.core.LongGone\n")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "kfac_jax")
    with pytest.raises(InputError, match="LongGone.*git repository"):
        require_kfac_jax()
