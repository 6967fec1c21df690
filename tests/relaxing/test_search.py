"""The search and its error bars, on springs whose forces have known noise."""

import numpy as np
import pytest
from pyscf import fci, gto, scf

from globe_ferminet import Molecule
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.mean_field.stiffness import anharmonicity
from globe_ferminet.relaxing.minimum import describe_minimum
from globe_ferminet.relaxing.search import Measured, Search
from globe_ferminet.structures.structure import make_structure

LENGTH, STIFFNESS = 1.65, 0.15
PAIRS, FREE = np.triu_indices(3, 1), np.zeros(3, bool)


def triangle(scale):
    corners = np.array([[0, 0, 0], [1, 0, 0], [0.5, 0.75**0.5, 0]]) * LENGTH
    return make_structure(Molecule(["H"] * 3, corners * scale, charge=1))


def harmonic(_coords):
    return np.zeros((3, 3))


def forces(coords, noise, rng):
    vectors, lengths = coords[:, None] - coords, distance_matrix(coords) + LENGTH * np.eye(3)
    exact = -STIFFNESS * np.sum((1 - LENGTH / lengths)[..., None] * vectors, axis=1)
    return Measured(exact.ravel() + rng.normal(0, noise, 9), noise**2 * np.eye(9))


@pytest.mark.parametrize("seed", range(5))
def test_a_rough_hessian_and_noisy_forces_end_closer_than_one_newton_step_would(seed):
    rng, noise = np.random.default_rng(seed), 0.01
    search = Search.starting_at(triangle([1.2, 0.85, 1]).coords, FREE)
    start = Search(**vars(search))
    for _ in range(40):
        search.advance(forces(search.centre, noise, rng), 0.3 * np.eye(3))
        search.draw_cloud(rng)
        assert all(map(search.covers, search.cloud))
    assert np.abs(distance_matrix(search.centre)[PAIRS] - LENGTH).max() < 0.6 * noise / STIFFNESS
    assert not start.covers(search.centre)


@pytest.mark.parametrize(("held", "modes"), [(1, 3), (2, 2)])
def test_frozen_atoms_stay_while_the_others_relax(held, modes):
    rng, start = np.random.default_rng(0), triangle([1.2, 0.85, 1]).coords
    search = Search.starting_at(start, np.arange(3) < held)
    assert search.modes.shape[1] == modes  # no turn about the frozen atoms is among them
    for _ in range(40):
        search.advance(forces(search.centre, 1e-4, rng), 0.2 * np.eye(modes))
        search.draw_cloud(rng)
        assert (search.cloud[:, :held] == start[:held]).all()
    assert distance_matrix(search.centre)[2, :2] == pytest.approx(LENGTH, abs=2e-3)


def test_the_noise_test_passes_noise_and_fails_a_real_force():
    rng, none = np.random.default_rng(0), np.zeros((9, 9))
    at_rest, strained = triangle(1).coords, triangle(1.03).coords
    assert np.mean([forces(at_rest, 2e-3, rng).within_noise(none) for _ in range(200)]) > 0.96
    assert not any(forces(strained, 2e-3, rng).within_noise(none) for _ in range(20))


def test_lengths_angles_and_frequencies_scatter_as_their_errors_say():
    here, rng = triangle([1.002, 0.999, 1]), np.random.default_rng(0)
    modes, step, found = Search.starting_at(here.coords, FREE).modes, 0.01, []
    for _ in range(60):
        rows = []
        for shift in step * modes.T.reshape(-1, 3, 3):
            back, forth = (forces(here.coords + s, 3e-5, rng) for s in (-shift, shift))
            rows.append(
                Measured(back.mean - forth.mean, 2 * back.covariance).times(modes / 2 / step)
            )
        one = describe_minimum(here, modes, forces(here.coords, 1e-3, rng), rows, harmonic)
        bond, angle = one["bonds"][0], one["angles"][0]
        found.append(
            [
                (bond["length"], bond["length_error"]),
                (angle["degrees"], angle["degrees_error"]),
                (one["frequencies"][2], one["frequencies_error"][2]),
            ]
        )
    values, errors = np.transpose(found, (2, 0, 1))
    breathing = np.sqrt(3 * STIFFNESS / 1837.15) * 219474.6
    np.testing.assert_allclose(values.mean(axis=0), [LENGTH, 60, breathing], rtol=3e-3)
    np.testing.assert_allclose(values.std(axis=0), errors.mean(axis=0), rtol=0.3)


def test_long_differences_give_the_harmonic_frequency_of_an_anharmonic_bond():
    """Full CI for H2, measured beside its minimum, against its own short differences there."""
    lengths = np.linspace(1.2, 1.7, 9)
    fields = [
        scf.RHF(gto.M(atom=f"H 0 0 0; H 0 0 {r}", unit="B", basis="cc-pVDZ")) for r in lengths
    ]
    energies = [fci.FCI(field.run(verbose=0)).kernel()[0] for field in fields]
    slope = np.polynomial.Polynomial.fit(lengths, energies, 7).deriv()
    [length] = [root.real for root in slope.roots() if abs(root - 1.44) < 0.02]
    exact = np.sqrt(2 * slope.deriv()(length) / 1837.15) * 219474.6

    def pull(coords):
        bond = coords[0] - coords[1]
        force = -slope(np.linalg.norm(bond)) * bond / np.linalg.norm(bond)
        return np.append(force, -force)

    here = make_structure(diatomic("H", "H", length + 0.02, "H2"))
    search = Search.starting_at(here.coords, np.zeros(2, bool))
    modes, [span] = search.modes, search.spans
    shift = span * modes.reshape(2, 3)
    change = Measured(pull(here.coords - shift) - pull(here.coords + shift), np.zeros((6, 6)))
    measured = Measured(pull(here.coords), 1e-6 * np.eye(6)), [change.times(modes / 2 / span)]
    plain = describe_minimum(here, modes, *measured, lambda _: np.zeros((1, 1)))
    found = describe_minimum(here, modes, *measured, anharmonicity(here, modes, search.spans))
    assert found["frequencies"][0] == pytest.approx(exact, rel=3e-3)
    assert plain["frequencies"][0] != pytest.approx(exact, rel=6e-3)
    # The frequency falls by 1.5 a for each bohr, with Morse's a of about 1.
    inherited = 1.5 * exact * found["bonds"][0]["length_error"]
    assert found["frequencies_error"][0] == pytest.approx(inherited, rel=0.25)
