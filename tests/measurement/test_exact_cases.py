"""Wave functions whose observables are known in closed form, through the real sampler."""

import dataclasses
import functools

import jax.numpy as jnp
import numpy as np
import pytest

from globe_ferminet import Molecule
from globe_ferminet.errors import Doubt
from globe_ferminet.measurement.observables.observer import Observer
from globe_ferminet.measurement.resumable import Sampling
from globe_ferminet.networks.ansatz import Ansatz, Trial
from globe_ferminet.runs.prepare import make_programs
from globe_ferminet.sampling import equilibration
from globe_ferminet.sampling.backend import Builtin
from globe_ferminet.settings.keys import Settings, observable_keys, with_values
from globe_ferminet.structures.structure import make_structure
from tests.helpers import H, optimised

AXIS, ORIGIN = np.array([2, -1, 2]) / 3, np.array([1.0, 2.0, -3.0])


@dataclasses.dataclass(frozen=True)
class Formula(Ansatz):
    """ψ as a function of the (slots, nuclei) distances."""

    psi: object
    width = 1
    takes_jets = False

    def generate(self, scope, system):
        return {}

    def crop(self, generated, shape):
        return generated

    def log_psi(self, scope, generated, system, electrons):
        value = self.psi(jnp.linalg.norm(electrons.reshape(-1, 1, 3) - system.nuclei, axis=-1))
        return jnp.sign(value), jnp.log(jnp.abs(value))


GROUND_STATE = Formula(lambda r: jnp.exp(-r[0, 0]))


def pair(symbols, length, **state):
    return Molecule(symbols, [ORIGIN, ORIGIN + length * AXIS], name=f"at {length}", **state)


def sampler(psi, molecules, observables, walkers):
    values = {"batch_size": walkers, "optim.laplacian": "default", "mcmc.burn_in": 25}
    settings = with_values(
        Settings(), values | {"evaluate.steps": 40} | observable_keys(observables)
    )
    structures = [*map(make_structure, molecules)]
    programs = make_programs(
        Trial(Formula(psi), structures, range(len(structures))), settings, Builtin()
    )
    observer = Observer(programs, settings.observables)

    def run(seed):
        observer.restart(structures)
        chains = programs.new_chains(seed)
        Sampling(programs, {}, chains, observer, seed).measure(settings.evaluate)
        return [*map(observer.result, range(len(molecules)))]

    return run


def lcao_energy(r, sign):
    overlap = np.exp(-r) * (1 + r + r**2 / 3)
    coulomb, exchange = np.exp(-2 * r) * (1 + 1 / r) - 1 / r, -np.exp(-r) * (1 + r)
    return -0.5 + 1 / r + (coulomb + sign * exchange) / (1 + sign * overlap)


@functools.cache
def lcao_runs(sign):
    """Of H2+ at three lengths. The antibonding orbital has a node."""
    molecules = [pair(["H", "H"], r, charge=1) for r in (1.8, 2.1, 2.4)]
    run = sampler(
        lambda r: jnp.exp(-r[0, 0]) + sign * jnp.exp(-r[0, 1]), molecules, "forces,differences", 240
    )
    return [run(seed) for seed in range(20)]


def assert_unbiased_with_honest_errors(values, errors, exact):
    values, error = np.array(values), np.sqrt(np.mean(np.square(errors), axis=0))
    assert np.all(np.abs(values.mean(axis=0) - exact) < 4 * error / np.sqrt(len(values)))
    assert np.all(np.abs(np.log(values.std(axis=0, ddof=1) / error)) < np.log(1.5))


@pytest.mark.parametrize("sign", [1, -1])
@optimised()
def test_forces_are_the_slope_of_the_lcao_curve_and_scatter_as_their_errors_say(sign):
    slope = (lcao_energy(1.8 + 1e-6, sign) - lcao_energy(1.8 - 1e-6, sign)) / 2e-6
    found = [[run[0][key] for run in lcao_runs(sign)] for key in ("forces", "forces_error")]
    assert_unbiased_with_honest_errors(*found, slope * np.array([AXIS, -AXIS]))


@pytest.mark.parametrize("sign", [1, -1])
def test_correlated_differences_follow_the_lcao_curve_and_scatter_as_their_errors_say(sign):
    assert {one["relative_to"] for run in lcao_runs(sign) for one in run} == {"at 2.4"}
    keys = "relative_energy", "relative_energy_error"
    found = [[[one[key] for one in run[:2]] for run in lcao_runs(sign)] for key in keys]
    exact = lcao_energy(np.array([1.8, 2.1]), sign) - lcao_energy(2.4, sign)
    assert_unbiased_with_honest_errors(*found, exact)


def test_an_ions_dipole_is_about_the_origin_of_the_file():
    # The frame lists helium first, and the electron stays on it.
    ion = pair(["H", "He"], 3.0, charge=2)
    [found] = sampler(lambda r: jnp.exp(-2 * r[0, 0]), [ion], "dipole", 400)(0)
    assert 0 < max(found["dipole_error"]) < 0.02
    assert found["dipole"] == pytest.approx(np.sum(ion.coords, axis=0), abs=0.05)


def test_unrestricted_orbitals_have_the_known_spin_contamination_and_are_warned_of():
    stretched = pair(["H", "H"], 2.5)
    [found] = sampler(lambda r: jnp.exp(-r[0, 0] - r[1, 1]), [stretched], "s2", 400)(0)
    overlap = np.exp(-2.5) * (1 + 2.5 + 2.5**2 / 3)
    assert found["s2"] == pytest.approx(1 - overlap**2, abs=4 * found["s2_error"])
    assert found["s2_error"] < 0.02 and "higher spin" in found["warnings"][0]


@pytest.mark.parametrize(("spin", "sign", "s2"), [(0, 1, 0), (0, -1, 2), (2, -1, 2)])
def test_pure_spin_states_have_their_eigenvalue_at_every_sample(spin, sign, s2):
    def psi(r):
        return jnp.exp(-r[0, 0] - r[1, 1]) + sign * jnp.exp(-r[0, 1] - r[1, 0])

    [found] = sampler(psi, [pair(["H", "H"], 2.5, spin=spin)], "s2", 16)(0)
    assert found["s2"] == pytest.approx(s2, abs=1e-4)
    assert bool(found["warnings"]) == (spin == 0 and s2 == 2)


def hydrogen_from_afar(least):
    """An evaluation of exp(-r), whose walkers start six times too far out and move little."""
    values = {"batch_size": 400, "optim.laplacian": "default", "evaluate.steps": 2}
    values |= {"mcmc.burn_in": least, "mcmc.steps": 1, "mcmc.init_width": 6.0}
    settings = with_values(Settings(), values)
    programs = make_programs(Trial(GROUND_STATE, [make_structure(H)], [0]), settings, Builtin())
    observer = Observer(programs, settings.observables)
    sampling = Sampling(programs, {}, programs.new_chains(0), observer, 0)
    sampling.measure(settings.evaluate)
    return np.linalg.norm(sampling.chains.walkers[0, :, 0, 0], axis=1).mean(), sampling.warnings(0)


def test_the_burn_in_goes_on_until_the_walkers_have_settled():
    radius, warnings = hydrogen_from_afar(2)
    assert radius == pytest.approx(1.5, abs=0.15) and not warnings
    assert hydrogen_from_afar(0)[0] > 8


def test_a_burn_in_that_reaches_its_limit_is_doubtful(monkeypatch):
    monkeypatch.setattr(equilibration, "_MOST_STEPS", 8)
    radius, [warning] = hydrogen_from_afar(2)
    assert radius > 3 and isinstance(warning, Doubt) and "still drifting" in warning
