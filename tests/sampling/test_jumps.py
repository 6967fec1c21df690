"""Jumps and spin swaps against exact distributions, alone and within the sampler."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from globe_ferminet import Molecule
from globe_ferminet.networks.system import Shape
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.sampling.jumps import jump_and_swap
from globe_ferminet.sampling.moves import SamplerSettings, move_walkers
from tests.helpers import LIH, H, walker

pytestmark = pytest.mark.usefixtures("float64")
COUNT = 2000


def sample(molecule, widths, jumps, swaps):
    """Mean r² of the filled slots, under a Gaussian of its own width for each, and all walkers."""
    system, electrons = walker(molecule, Shape(3, 3))
    filled = np.flatnonzero(system.occupied)

    def log_abs(x):
        return -jnp.sum((x[:, filled] / np.array(widths)[:, None]) ** 2, axis=(1, 2)) / 4

    start = np.broadcast_to(electrons.reshape(-1, 3), (COUNT, 6, 3))
    moved = jax.jit(
        lambda x: jump_and_swap(log_abs, system, x, jax.random.PRNGKey(0), jumps, swaps),
        compiler_options={"xla_backend_optimization_level": 1},  # this one runs for long
    )(start)
    np.testing.assert_array_equal(np.delete(moved - start, filled, axis=1), 0)
    return np.sum(moved[:, filled] ** 2, axis=-1).mean(axis=0), moved - start


@pytest.mark.parametrize("swaps", [0, 30])
def test_they_draw_each_electrons_own_density(swaps):
    widths = np.array([0.7, 0.9, 1.1, 0.8])
    squares, _ = sample(LIH, widths, 400, swaps)
    np.testing.assert_allclose(squares, 3 * widths**2, rtol=4 * np.sqrt(2 / 3 / COUNT))


def test_swaps_exchange_electrons_but_only_of_opposite_spins():
    _, shifts = sample(LIH, [9.0] * 4, 0, 1)
    assert np.mean(np.any(shifts, axis=(1, 2))) > 0.9
    np.testing.assert_allclose(shifts[:, :3].sum(axis=1), -shifts[:, 3:].sum(axis=1), atol=1e-12)
    assert not np.any(sample(H, [1.0], 0, 3)[1])


@pytest.mark.parametrize(("jumps", "share"), [(0, 0.0), (150, 0.25)])
def test_only_with_jumps_does_the_sampler_share_an_electron_between_distant_atoms(jumps, share):
    system, _ = walker(Molecule(["H", "H"], [[0, 0, 0], [40, 0, 0]], charge=1))
    first, second = system.nuclei

    def log_abs(x):
        distances = jnp.linalg.norm(x[:3] - system.nuclei, axis=1)
        return jax.nn.logsumexp(-distances, b=jnp.sqrt(jnp.array([0.75, 0.25])))

    def move(x):
        sampler = Builtin(), SamplerSettings(jumps=jumps, spin_swaps=1), log_abs, COUNT
        return move_walkers(*sampler, system, x, jax.random.PRNGKey(0), jnp.array(0.8), 40)[0]

    start = first + np.random.default_rng(0).normal(size=(COUNT, *system.occupied.shape, 3))
    electron = np.asarray(jax.jit(move)(start))[:, 0, 0]
    distances = np.linalg.norm(electron[:, None] - [first, second], axis=-1)
    assert np.mean(distances.argmin(axis=1)) == pytest.approx(share, abs=0.04)
    assert distances.min(axis=1).mean() == pytest.approx(1.5, abs=0.08)  # of hydrogen's 1s
