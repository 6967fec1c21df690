"""Which results are doubtful, from samples of known spread."""

import numpy as np
import pytest

import globe_ferminet as gf
from globe_ferminet.chemistry.geometries import atom, diatomic, distant_pair
from globe_ferminet.chemistry.molecule import relabelled
from globe_ferminet.mean_field.bounds import Bounds, bounds_of
from globe_ferminet.measurement.energies import Accumulator
from globe_ferminet.results.verdict import Judge
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.position import Position
from globe_ferminet.structures.structure import make_structure

CURVE = [diatomic("H", "H", length, str(length)) for length in (1.0, 1.2, 1.4, 1.6, 1.8)]


def judged(molecule, spread, trained=0.1, energy=-1.17, values=(), outlier=0, strays=0, **position):
    bounds, observed = Bounds(**position.pop("bounds", {})), position.pop("observed", {})
    manifest = Manifest(with_values(Settings(), dict(values)), CURVE, ["H"])
    position = Position(1, "spring", **{"step": 1000} | position)
    visits = np.full(len(CURVE), min(position.step, 100))
    judge = Judge(manifest, position, visits * trained, visits)
    sample, energies = Accumulator(400, 64), np.random.default_rng(0).normal(size=(400, 64))
    energies[7, 7] += outlier
    for row in energies:
        sample.add(energy + spread * row)
    row = judge.result(molecule, sample, strays, {"warnings": []} | observed, bounds)
    return row["status"], " | ".join(row["warnings"])


def test_a_variance_that_has_risen_is_doubtful_and_one_outlier_is_not():
    new = diatomic("H", "H", 1.5, "new")
    assert judged(new, 0.13) == judged(new, 0.1, outlier=500) == ("ok", "")
    status, warnings = judged(new, 0.25)
    assert status == "doubtful" and "variance is 6 times" in warnings


def test_a_rise_that_is_too_small_to_matter_is_not():
    assert judged(CURVE[0], 0.03, trained=0.003)[0] == "ok"


def test_a_geometry_that_fared_worse_in_training_than_its_neighbours_is_doubtful():
    trained = np.array([0.1, 0.1, 0.1, 0.1, 0.9])
    assert [judged(CURVE[k], trained[k], trained)[0] for k in (3, 4)] == ["ok", "doubtful"]


def test_a_new_species_is_held_to_a_variance_that_adds_up():
    four = distant_pair(distant_pair(CURVE[2]), 300)
    assert [judged(four, spread)[0] for spread in (0.25, 0.5)] == ["ok", "doubtful"]
    assert judged(atom("H"), 0.15)[0] == "doubtful"


@pytest.mark.parametrize(("steps", "status"), [(0, "doubtful"), (50, "doubtful"), (900, "ok")])
def test_a_brief_fine_tuning_is_held_to_its_source(steps, status):
    source = {"inherited_spreads": [0.1] * 5, "inherited_steps": 1000}
    assert judged(CURVE[0], 0.3, 0.3, step=steps, **source)[0] == status


def test_an_energy_above_hartree_fock_is_doubtful_however_steady():
    bounds = bounds_of(make_structure(CURVE[2]))._asdict()  # of a network that has no SCF
    assert bounds["hartree_fock"] == pytest.approx(-1.1336, abs=1e-3)
    just_above = {"energy": bounds["hartree_fock"] + 5e-4, "bounds": bounds}
    assert judged(CURVE[2], 0.1, **just_above)[0] == "ok"  # within its noise
    status, warnings = judged(CURVE[2], 0.01, **just_above)
    assert status == "doubtful" and "mHa above Hartree-Fock" in warnings
    assert judged(relabelled(CURVE[2], state=1), 0.01, **just_above)[0] == "ok"


def test_a_state_above_its_reference_wave_function_is_doubtful():
    excited = relabelled(CURVE[2], state=1)
    found = [judged(excited, 0.01, bounds={"reference": e})[0] for e in (-1.171, -1.18)]
    assert found == ["ok", "doubtful"]


@pytest.mark.parametrize(
    ("detachment", "gap", "status"),
    [(-0.2, 0, "doubtful"), (0.03, 0, "ok"), (0.03, 0.1, "doubtful")],
)
def test_a_state_that_would_lose_an_electron_is_doubtful(detachment, gap, status):
    found = judged(
        CURVE[2], 0.1, bounds={"detachment": detachment}, observed={"excitation_energy": gap}
    )
    assert (found[0], "not bound" in found[1]) == (status, status != "ok")


@pytest.mark.parametrize(
    ("arguments", "status", "text"),
    [
        ({"strays": 1}, "doubtful", "far from the nuclei"),
        ({"values": {"minutes": 1}, "step": 90, "elapsed": 51}, "doubtful", "only 90 steps fitted"),
        ({"values": {"minutes": 10}, "elapsed": 100}, "ok", "only 100 of its 510 seconds"),
        ({"values": {"optim.iterations": 90}, "step": 90}, "doubtful", "hardly trained"),
        ({"step": 90, "inherited_steps": 50}, "doubtful", "140 steps in all"),
        ({"step": 90, "inherited_steps": 500}, "ok", "only 90 of its"),
        ({"restarted_walkers": 3}, "ok", "restarted 3 walker"),
        ({"step": 500}, "ok", "only 500 of its 1000 steps"),
        ({"warnings": ["a checkpoint was damaged"]}, "ok", "was damaged"),
    ],
)
def test_what_befell_the_run_is_stored_with_its_result(arguments, status, text):
    found = judged(CURVE[0], 0.1, **arguments)
    assert found[0] == status and text in found[1]


def test_a_doubt_about_the_units_is_stored_with_the_result(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 1.4 0 0\n")
    assert "pass --units bohr" in judged(gf.read(tmp_path / "h2.xyz")[0], 0.1)[1]
