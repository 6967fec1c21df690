"""`relax` on H2, and what its model then serves: observables, reports and ASE."""

import json
import shutil

import ase.io
import numpy as np
import pytest
from ase import Atoms, units
from ase.constraints import FixAtoms, FixBondLengths
from ase.optimize import BFGS

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.ase import Calculator
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.formats.objects import as_molecules
from globe_ferminet.storage.folder import read_run
from tests.helpers import TINY_RUN, optimised, read_rows, signal_at

AXIS = np.array([2, -1, 2]) / 3
START = gf.Molecule(["H", "H"], [[1, 2, 3], [1, 2, 3] + 1.61 * AXIS], name="<b>")
VALUES = TINY_RUN | {"pretrain.iterations": 200, "optim.iterations": 200, "evaluate.steps": 300}
SAMPLING = {"debug.seed": 1, "batch_size": 64}


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("relax") / "run"
    with optimised():
        gf.relax(START, out=out, overrides=VALUES | {"observables.s2": True})
    return out


def stored(path):
    return json.loads(path.read_text())


def test_h2_reaches_its_length_and_frequency_in_the_users_axes(run):
    found = stored(run / "relaxation.json")
    first, second = np.array(found["coords_bohr"])
    assert found["converged"] and found["status"] == "ok"
    assert second - first == pytest.approx(1.4011 * AXIS, abs=0.02)
    assert (first + second) / 2 == pytest.approx(np.mean(START.coords, axis=0))
    assert found["frequencies"] == pytest.approx([4401], rel=0.08)
    assert 0 < found["frequencies_error"][0] < 150 and 0 < np.max(found["coords_bohr_error"]) < 0.01
    assert -1.174476 - 4 * found["energy_error"] < found["energy"] < -1.165
    assert np.array(gf.read(run / "relaxed.xyz")[0].coords) == pytest.approx(
        np.array([first, second])
    )
    assert stored(run / "results.json")["molecules"][0]["s2"] == pytest.approx(0, abs=1e-5)


def test_a_stopped_relaxation_resumes_as_if_unbroken_and_says_when_it_is_too_short(tmp_path):
    far = diatomic("H", "H", 2.6, "far")
    values = VALUES | {"optim.iterations": 21, "log.save_frequency": 0, "evaluate.steps": 2}
    gf.relax(far, out=tmp_path / "whole", overrides=values)
    shutil.copytree(tmp_path / "whole", tmp_path / "broken")
    for newer in sorted((tmp_path / "broken/checkpoints").iterdir())[1:]:
        newer.unlink()
    assert read_run(tmp_path / "broken")[1].record["step"] == 20  # the centre moves next
    found = gf.relax(far, out=tmp_path / "broken", overrides=values)
    whole, broken = (read_run(tmp_path / name)[1].arrays for name in ("whole", "broken"))
    assert all(np.array_equal(whole[key], broken[key]) for key in whole)
    assert len(read_rows(tmp_path / "broken/train_stats.csv")) == 21
    assert found["status"] == "doubtful"
    assert not found["converged"] and "never came within their noise" in found["warnings"][0]


def test_a_relaxation_that_is_stopped_while_it_measures_goes_on(run, tmp_path, monkeypatch):
    values = VALUES | {"evaluate.steps": 30}
    whole, broken = (shutil.copytree(run, tmp_path / name) for name in ("whole", "broken"))
    gf.relax(START, out=whole, overrides=values)
    for title in ("minimum", "frequencies"):
        with signal_at(monkeypatch, title, 3), pytest.raises(SystemExit):
            gf.relax(START, out=broken, overrides=values)
    found = gf.relax(START, out=broken, overrides=values)
    first, second = (stored(out / "set_aside/1/relaxation.json") for out in (whole, broken))
    assert first == second and first["frequencies"] != found["frequencies"]
    # The shorter measurement has not replaced the longer.
    assert {"format": 4} | found == stored(run / "relaxation.json")
    assert (broken / "relaxed.xyz").read_text() == (run / "relaxed.xyz").read_text()

    # The same samples with other masses are another result, however few they are.
    heavy = gf.relax(gf.Molecule(["D", "D"], START.coords), out=whole, overrides=values)
    assert heavy["frequencies"][0] / first["frequencies"][0] == pytest.approx(0.7074, abs=5e-5)
    assert gf.read(whole / "relaxed.xyz")[0].masses == pytest.approx([2.0141] * 2, abs=1e-4)


def test_a_frozen_atom_stays_and_other_constraints_are_refused(tmp_path):
    atoms = Atoms("H2", [[1, 2, 3], [1, 2, 3] + 0.9 * AXIS], constraint=FixAtoms([1]))
    values = VALUES | {"optim.iterations": 21, "evaluate.steps": 2}
    found = gf.relax(atoms, out=tmp_path / "run", overrides=values)
    moves = np.linalg.norm(np.array(found["coords_bohr"]) * units.Bohr - atoms.positions, axis=1)
    assert moves[0] > 0.02 and moves[1] < 1e-7 and len(found["frequencies"]) == 1
    for constraint in (FixAtoms([0, 1]), FixBondLengths([(0, 1)])):
        atoms.set_constraint(constraint)
        with pytest.raises(gf.InputError, match="Every atom is frozen|FixBondLengths"):
            gf.relax(atoms, out=tmp_path / "refused", overrides=values)


def test_training_does_not_take_over_a_relaxation(run):
    with pytest.raises(gf.InputError, match="belongs to `relax`"):
        gf.train(START, out=run, overrides=VALUES)


@optimised()
def test_evaluate_gives_observables_that_the_report_shows(run, tmp_path, capsys):
    frames = [f"2\nname=<i>{r}\nH 0 0 0\nH 0 {r} 0\n" for r in (1.32, 1.4, 1.48, 3)]
    (tmp_path / "scan.xyz").write_text("".join(frames))
    words = [run, tmp_path / "scan.xyz", "--units=bohr", "--steps=40", "--out", tmp_path / "out"]
    cli.main(
        [
            "evaluate",
            *map(str, words),
            "--observables=differences",
            "--forces-error=0.05",
            "--dipole-error=0.025",
            "--config.debug.seed=1",
        ]
    )
    short, middle, long, far = stored(tmp_path / "out/results.json")["molecules"]
    assert "s2" not in middle and "relative_energy" not in far
    assert short["forces"][1][1] > 0.015 and long["forces"][1][1] < -0.01
    for one in (short, middle, long):
        dipole, error = np.abs(one["dipole"]), np.array(one["dipole_error"])
        assert (dipole < 4 * error).all() and error.max() <= 0.025
        assert one["steps"] > 40 and np.max(one["forces_error"]) <= 0.05
    assert 0 < short["relative_energy_error"] < np.hypot(short["error"], middle["error"]) / 3
    assert ["trained around" in " ".join(m["warnings"]) for m in (middle, far)] == [False, True]
    assert "Forces (Ha/bohr)" in capsys.readouterr().out
    cli.main(["report", str(tmp_path / "out"), str(run)])
    page = (tmp_path / "out/report/report.html").read_text()
    assert all(title in page for title in ("Forces", "Dipole", "Total spin", "Correlated"))
    assert "<i>" not in page and "<b>" not in page


@optimised()
def test_ases_bfgs_relaxes_through_the_calculator(run):
    atoms = Atoms("H2", [[0, 0, 0], 0.80 * AXIS])
    atoms.calc = Calculator(run, steps=20, force_error=0.04, overrides=SAMPLING)
    # Pachucki's curve falls by 0.033 hartree/bohr there.
    assert atoms.get_forces()[0] == pytest.approx(
        0.033 * units.Hartree / units.Bohr * AXIS, abs=0.3
    )
    assert 0 < atoms.calc.results["forces_error"].max() <= 0.04
    assert BFGS(atoms, logfile=None).run(fmax=0.15, steps=10)
    assert atoms.get_distance(0, 1) == pytest.approx(0.7414, abs=0.015)
    assert atoms.get_potential_energy() == pytest.approx(-1.1745 * units.Hartree, abs=0.3)
    assert np.abs(atoms.get_dipole_moment()).max() < 0.05
    assert atoms.calc.status == "ok"
    atoms.info["charge"] = 1
    assert atoms.calc.check_state(atoms) == ["info"]


def test_the_calculator_follows_ases_protocol(run, tmp_path):
    atoms = Atoms("H2", [[0, 0, 0], 0.74 * AXIS])
    calc = Calculator(run, steps=3, overrides=SAMPLING, atoms=atoms)
    assert atoms.get_properties(["energy", "forces"])["forces"].shape == (2, 3)
    rough = calc.results["energy_error"]
    assert calc.set(steps=240) == {"steps": 240} and not calc.results
    energy = atoms.get_potential_energy()
    assert calc.results["energy_error"] < rough / 2 and calc.results["forces_error"].all()
    for name in ("a.xyz", "a.traj"):
        ase.io.write(tmp_path / name, atoms)
        assert ase.io.read(tmp_path / name).get_potential_energy() == pytest.approx(energy)
    with pytest.raises(gf.InputError, match="no parameter 'xc'"):
        calc.set(steps=5, xc="PBE")
    assert calc.parameters["steps"] == 240


@pytest.mark.parametrize(("column", "electrons"), [("charges", (1, 0)), ("magmoms", (2, 0))])
def test_attaching_keeps_what_ase_read_into_its_own_calculator(run, tmp_path, column, electrons):
    x, path = {"charges": 0.5, "magmoms": 1.0}[column], tmp_path / "h2.xyz"
    path.write_text(f"2\nProperties=species:S:1:pos:R:3:{column}:R:1\nH 0 0 0 {x}\nH 1 0 0 {x}")
    atoms = ase.io.read(path)
    atoms.calc = Calculator(run)
    assert as_molecules(atoms.copy())[0].electrons == electrons


def test_a_force_error_that_is_out_of_reach_is_refused(run):
    atoms = Atoms("H2", [[0, 0, 0], 0.74 * AXIS])
    atoms.calc = Calculator(run, steps=5, force_error=1e-9, overrides=SAMPLING)
    with pytest.raises(gf.InputError, match="1e-09 eV/Å is out of reach.* years"):
        atoms.get_forces()


def test_an_evaluation_with_observables_resumes_as_if_unbroken(run, tmp_path, monkeypatch):
    molecules = [diatomic("H", "H", r, str(r)) for r in (1.32, 1.4, 1.48, 3)]
    options = {"steps": 8, "observables": "forces,dipole,differences"}
    options["overrides"] = {"debug.seed": 1}
    whole = gf.evaluate(run, molecules, out=tmp_path / "whole", **options)
    with signal_at(monkeypatch, "evaluation", 3), pytest.raises(SystemExit):
        gf.evaluate(run, molecules, out=tmp_path / "broken", **options)
    assert gf.evaluate(run, molecules, out=tmp_path / "broken", **options) == whole
