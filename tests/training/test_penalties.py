"""The penalties and their gradients, on Gaussians in one dimension whose integrals are known."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import norm

from globe_ferminet.hamiltonian import overlaps
from globe_ferminet.hamiltonian.spin import exchange_sums
from globe_ferminet.measurement.observables.transitions import transition_elements
from globe_ferminet.networks.system import Shape
from globe_ferminet.training.penalties import overlap_terms, penalised, strengths
from tests.helpers import H2, walker

pytestmark = pytest.mark.usefixtures("float64")
CENTRES, SIGNS, LOG_SCALES = np.array([0.0, 1.5, -1.0]), np.array([1, -1, 1]), np.array([0, 2, -1])
# ψ_k = ± scale exp(-(x - c_k)² / 4), sampled at the quantiles of its square.
WALKERS = CENTRES[:, None] + norm.ppf((np.arange(20_000) + 0.5) / 20_000)
EXACT = np.outer(SIGNS, SIGNS) * np.exp(-(np.subtract.outer(CENTRES, CENTRES) ** 2) / 8)


def amplitudes():
    logs = LOG_SCALES - (WALKERS[..., None] - CENTRES) ** 2 / 4
    return np.asarray(overlaps.amplitudes(SIGNS, logs))


def test_the_estimator_finds_the_norms_and_the_overlaps():
    products = np.einsum("kbi,kbj->kij", *[amplitudes()] * 2) / WALKERS.shape[1]
    norms = overlaps.norms(products)
    np.testing.assert_allclose(norms / norms[0], np.exp(2 * LOG_SCALES), rtol=1e-3)
    np.testing.assert_allclose(overlaps.elements(norms, products), EXACT, atol=1e-3)


def test_the_terms_give_the_gradient_of_the_penalty_by_the_upper_state():
    alphas = np.array([[0, 1.0, 2.0], [0, 0, 0.5], [0, 0, 0]])
    terms, scores = (
        np.asarray(overlap_terms(amplitudes(), alphas)),
        (WALKERS - CENTRES[:, None]) / 2,
    )
    found = 2 * np.mean((terms - terms.mean(axis=1, keepdims=True)) * scores, axis=1)
    slopes = EXACT**2 * np.subtract.outer(CENTRES, CENTRES) / 2  # of S_ij², by c_j
    np.testing.assert_allclose(found, (alphas * slopes).sum(axis=0), atol=3e-3)
    assert not terms[0].any()


def test_few_walkers_give_orthogonal_states_no_push():
    """The oscillator's two lowest states, and a parameter that widens the upper one."""
    rng, shape = np.random.default_rng(0), (20_000, 16)
    upper = rng.choice([-1, 1], shape) * np.sqrt(rng.chisquare(3, shape))
    x = np.stack([rng.normal(size=shape), upper], axis=1)
    v = np.stack([x**0, x], axis=-1) / np.hypot(1, x)[..., None]
    terms = np.asarray(jax.vmap(overlap_terms, (0, None))(v, np.ones((2, 2))))[:, 1]
    pushes = np.mean((terms - terms.mean(axis=1, keepdims=True)) * upper**2, axis=1)
    assert abs(pushes.mean()) < 0.003  # it is -0.022 if each walker's S includes itself


def test_the_strength_exceeds_the_gap_and_does_not_vanish_without_one():
    energies = np.array([-1.0, -1.0, -0.2])[:, None] + 0.1 * (WALKERS - CENTRES[:, None])
    alphas = strengths(energies)
    assert alphas[0, 2] > 1.5 * 0.8 and alphas[0, 1] > 0.1


def test_a_failed_walker_spoils_no_other():
    v, energies = amplitudes()[:, ::500].copy(), np.zeros((3, 40)) + WALKERS[:, ::500]
    v[1, 3], energies[1, 3] = np.nan, np.inf
    found = jax.jit(penalised)(energies, {"amplitudes": v}, 0.0)
    assert np.argwhere(~np.isfinite(found)).tolist() == [[1, 3]]


def test_the_spin_penalty_adds_w_s2_and_so_lowers_the_triplets_share():
    """Two electrons in the oscillator's two lowest orbitals: cos t singlet + sin t triplet."""
    system, weight = walker(H2, Shape(2, 2))[0], 0.3  # each spin has an empty slot
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    positions = np.ones((16, 4, 3))
    positions[:, [0, 2], 0] = np.stack(np.meshgrid(nodes, nodes), axis=-1).reshape(-1, 2)

    def psi(t, x):  # without the Gaussian, which the quadrature's weights hold
        up, down = x[..., 0, 0], x[..., 2, 0]
        return jnp.cos(t) * (up + down) + jnp.sin(t) * (up - down)

    @jax.jit
    def loss_and_gradient(t):
        def log_psi(x):
            return jnp.sign(psi(t, x)), jnp.log(jnp.abs(psi(t, x)))

        exchanges = exchange_sums(log_psi, system, jnp.asarray(positions), 16)
        [losses] = penalised(np.full((1, 16), 2.0), {"exchanges": exchanges[None]}, weight)
        values, slopes = jax.jvp(lambda t: psi(t, positions), (t,), (1.0,))
        density = np.outer(weights, weights).ravel() * values**2
        loss = jnp.average(losses, weights=density)
        return loss, 2 * jnp.average((losses - loss) * slopes / values, weights=density)

    singlet = loss_and_gradient(1e-9)[0]
    for t in (0.4, 1.3):
        loss, gradient = loss_and_gradient(t)
        assert loss - singlet == pytest.approx(weight * 2 * np.sin(t) ** 2)
        assert gradient == pytest.approx(weight * 2 * np.sin(2 * t))


@pytest.mark.parametrize("origin", [0.0, 7.0])
def test_the_oscillators_line_strength_is_exact_from_any_origin(origin):
    """Its upper state is given a tenth of the lower, as an unfinished training would leave."""
    x = np.linspace(-9, 9, 2001)
    psi = np.exp(-(x**2) / 4)[:, None] * np.column_stack([x**0, 3 * (x + 0.1)])
    v, densities = psi / np.linalg.norm(psi, axis=1)[:, None], psi**2 / (psi**2).sum(axis=0)
    operators = np.column_stack([x**0, x + origin, 0 * x, 0 * x])
    found = transition_elements(np.einsum("bk,bi,bj,bf->kijf", densities, v, v, operators))[:, 0, 1]
    assert found[0] == pytest.approx(0.1 / 1.01**0.5) and found[4] == pytest.approx(1, abs=0.03)
