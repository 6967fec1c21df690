"""Excited states from end to end, on H2 at two lengths, with the cubes of their densities."""

import json
import shutil
from types import SimpleNamespace

import numpy as np
import pytest
from ase.io.cube import read_cube
from ase.units import Bohr

import globe_ferminet as gf
from globe_ferminet import InputError
from globe_ferminet.errors import Doubt
from globe_ferminet.reports.report import report_runs
from globe_ferminet.results.excitations import add_excitations
from tests.helpers import TINY_NETWORK, files_in, optimised

AXIS, START = np.array([0.6, 0.0, 0.8]), np.array([1.0, -2.0, 3.0])
MOLECULES = [gf.Molecule([*"HH"], [START, START + r * AXIS], name=f"r{r}") for r in (1.4, 1.6)]
VALUES = {key: value for key, value in TINY_NETWORK.items() if key.startswith("network.moon.")}
VALUES |= {"batch_size": 256, "optim.iterations": 200, "evaluate.steps": 120, "debug.seed": 1}
VALUES |= {"optim.spin_energy": 0.1, "observables.density": True}
# X and B at 1.4 bohr, and the transition's dipole (Wolniewicz and Staszewska 2003)
EXACT, DIPOLE = (-1.174476, -0.705782), 0.982


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("states") / "run"
    with optimised():
        gf.train(MOLECULES, out=out, overrides=VALUES, states=2)
    return out


@pytest.fixture(scope="module")
def rows(run):
    return json.loads((run / "results.json").read_text())["molecules"]


def test_each_state_has_a_row_just_above_its_exact_energy(rows):
    assert [(row["name"], row["state"]) for row in rows] == [
        ("r1.4", 0), ("r1.4 state 1", 1), ("r1.6", 0), ("r1.6 state 1", 1)
    ]  # fmt: skip
    for row, exact in zip(rows, EXACT, strict=False):
        assert -4 * row["error"] < row["energy"] - exact < 0.005 + 4 * row["error"]
        assert row["status"] == "ok" and row["error"] < 3e-3
        assert row["excitation_energy"] == pytest.approx(row["energy"] - rows[0]["energy"])
    assert rows[1]["excitation_energy_error"] == np.hypot(rows[0]["error"], rows[1]["error"])


def test_the_pair_is_orthogonal_and_has_its_oscillator_strength(rows):
    [overlap], [noise] = rows[1]["overlaps"], rows[1]["overlaps_error"]
    assert abs(overlap) < 4 * noise < 0.05
    [found], [error] = rows[1]["oscillator_strengths"], rows[1]["oscillator_strengths_error"]
    expected = 2 / 3 * (EXACT[1] - EXACT[0]) * DIPOLE**2
    assert abs(found - expected) < 0.1 * expected + 4 * error and 0 < error < 0.1 * expected


@pytest.mark.parametrize("place", [0, 1])
def test_ase_reads_cubes_that_hold_the_electrons_about_the_users_atoms(run, rows, place):
    cubes = {}
    for kind in ("density", "spin_density"):
        with open(run / rows[place][kind]) as file:
            cubes[kind] = read_cube(file)
    cube = cubes["density"]
    np.testing.assert_allclose(cube["atoms"].positions / Bohr, MOLECULES[0].coords, atol=1e-5)
    spacing = np.diag(cube["spacing"]) / Bohr
    electrons = cube["data"] * spacing.prod()
    assert electrons.sum() == pytest.approx(2, abs=0.005)
    assert not cubes["spin_density"]["data"].any() and rows[place]["spin_density_error"] == 0
    assert 0 < rows[place]["density_error"] < 1.5
    centre = np.tensordot(np.indices(electrons.shape), electrons, 3) / electrons.sum() * spacing
    np.testing.assert_allclose(cube["origin"] / Bohr + centre, START + 0.7 * AXIS, atol=0.2)


def test_it_resumes_with_its_states_and_keeps_the_earlier_cubes(run, tmp_path):
    copy = shutil.copytree(run, tmp_path / "run")
    before = files_in(copy)
    with pytest.raises(InputError, match="system.states=2"):
        gf.train(MOLECULES, out=copy, states=3)
    assert files_in(copy) == before
    with optimised():
        results = gf.train(MOLECULES, out=copy, overrides={"optim.iterations": 201})
    assert results["training_steps"] == 201 and len(results["molecules"]) == 4
    name = results["molecules"][0]["density"]
    assert (
        (copy / "set_aside/1" / name).read_bytes()
        == before[copy / name]
        != (copy / name).read_bytes()
    )


def test_a_loaded_model_has_an_even_and_an_odd_state(run):
    model, points = gf.load(run), START + np.random.default_rng(0).normal(size=(4, 2, 3))
    for state, parity in enumerate([1, -1]):
        psi = model.wave_function(MOLECULES[0], state)
        (sign, log_abs), inverted = psi(points), psi(2 * START + 1.4 * AXIS - points)
        np.testing.assert_allclose(inverted, (parity * sign, log_abs), atol=0.02)
        # Exchanging the spins changes nothing, which is why the spin density is zero.
        np.testing.assert_allclose(psi(points[:, ::-1]), (sign, log_abs), atol=1e-3)
    with pytest.raises(InputError, match="no state 2"):
        model.wave_function(MOLECULES[0], 2)


def test_the_report_has_the_excitations_and_no_ground_states_reference_for_them(run, tmp_path):
    report_runs([run], tmp_path)
    assert "Excitation energies" in next(tmp_path.glob("*.html")).read_text("utf-8")
    table = (tmp_path / "comparison.csv").read_text("utf-8").splitlines()
    assert ["-1.17447" in line.split(",")[7] for line in table[1:3]] == [True, False]


@pytest.mark.parametrize(
    ("gap", "overlap", "reason"),
    [(0.3, 0.03, ""), (0.3, 0.095, "overlap"), (0.01, -0.2, "overlap"), (-0.01, 0, "lies below")],
)
def test_a_state_that_may_lie_below_the_truth_is_doubtful(gap, overlap, reason):
    observed = {"overlaps": [overlap], "overlaps_error": [0.005], "warnings": []}
    observed |= {"line_strengths": [1.0], "line_strengths_error": [0.1]}
    add_excitations(
        [SimpleNamespace(energy=energy, error=1e-4) for energy in (-1, gap - 1)], observed
    )
    assert [isinstance(w, Doubt) and reason in w for w in observed["warnings"]] == [True] * bool(
        reason
    )
