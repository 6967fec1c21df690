"""Both samplers against exact distributions, and FermiNet's Hamiltonian against ours."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from globe_ferminet.hamiltonian.coulomb import potential_energy
from globe_ferminet.networks.system import Shape
from globe_ferminet.parallel.devices import Devices, Program
from globe_ferminet.plugin.backend import FermiNetBackend
from globe_ferminet.sampling.backend import Builtin, Moves
from globe_ferminet.sampling.moves import SamplerSettings, move_walkers
from tests.helpers import H2, LOPSIDED, H, perturbed, walker

pytestmark = pytest.mark.usefixtures("float64")
MOVES = [
    {},
    {"scale_by_nuclear_distance": True},
    {"blocks": 2},
    {"blocks": 2, "local_scaling": 1.0},
]
COUNT = 4000


def sample_hydrogen(backend, moves):
    """Radii under exp(-2r), in a padded system, over many calls as in a run."""
    system, electrons = walker(H, Shape(2, 3))
    options = SamplerSettings(steps=10, **moves)
    move = jax.jit(
        lambda x, key: move_walkers(
            backend,
            options,
            lambda r: -jnp.linalg.norm(r[:3]),
            COUNT,
            system,
            x,
            key,
            jnp.array(0.6),
            options.steps,
        ),
        compiler_options={"xla_backend_optimization_level": 1},  # this one runs for long
    )
    walkers = np.broadcast_to(electrons, (COUNT, *electrons.shape))
    for seed in range(40):
        walkers, accepted = move(walkers, jax.random.PRNGKey(seed))
    return np.linalg.norm(walkers[:, 0, 0], axis=-1), float(accepted)


@pytest.mark.parametrize("moves", MOVES, ids=str)
@pytest.mark.parametrize(
    "backend", [Builtin, pytest.param(FermiNetBackend, marks=pytest.mark.ferminet)]
)
def test_the_sampler_draws_the_hydrogen_density(backend, moves):
    radii, accepted = sample_hydrogen(backend(), moves)
    assert accepted < 0.65  # empty slots do not count
    assert radii.mean() == pytest.approx(1.5, abs=4 * np.sqrt(0.75 / COUNT))
    assert np.mean(1 / radii) == pytest.approx(1.0, abs=4 / np.sqrt(COUNT))


@pytest.mark.ferminet
@pytest.mark.parametrize("moves", MOVES, ids=str)
def test_the_two_samplers_accept_equally_often(moves):
    ours, theirs = (sample_hydrogen(backend(), moves)[1] for backend in (Builtin, FermiNetBackend))
    assert ours == pytest.approx(theirs, abs=0.015)


@pytest.mark.ferminet
def test_ferminets_sampler_runs_under_our_device_axis():
    """kfac-jax from git raises under any axis but FermiNet's."""
    backend = FermiNetBackend()

    def move(walkers, key):
        return backend.move(lambda x: 0 * x[:, 0], walkers, key, Moves(1, jnp.array(0.5)))

    program = Program(move, Devices(float), identity=move)
    moved, accepted = program(np.zeros((COUNT, 3)), jax.random.PRNGKey(0))
    assert accepted == 1 and np.std(moved) == pytest.approx(0.5, rel=0.05)


@pytest.mark.ferminet
@pytest.mark.parametrize("method", ["default", "folx"])
def test_the_two_hamiltonians_agree(method):
    model, backend = perturbed(), FermiNetBackend()
    for molecule in (LOPSIDED, H2, H):
        args = model.params, *walker(molecule, Shape(4, 4))
        assert model.energy(*args, method, backend) == pytest.approx(model.energy(*args), rel=1e-9)


def test_the_potential_of_a_padded_molecule():
    system, electrons = walker(H2, Shape(3, 4))
    electrons[:, 0] = [[0, 1, 0], [0, -1, 0]]
    assert float(potential_energy(Builtin(), system, electrons)) == pytest.approx(
        1 / 1.4 + 1 / 2 - 4 / np.hypot(0.7, 1)
    )
