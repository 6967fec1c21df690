"""Training, evaluating, resuming and reporting, through the command and the Python API."""

import contextlib
import errno
import io
import json
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from scipy.stats import ortho_group

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.chemistry.geometries import atom, diatomic
from globe_ferminet.mean_field.localised import valence
from globe_ferminet.optimisers.choice import UpdateSettings
from globe_ferminet.plugin import ferminet_installed
from globe_ferminet.sampling.ensemble import Ensemble
from globe_ferminet.storage.checkpoints import load_checkpoint, save_checkpoint
from globe_ferminet.storage.locking import locked
from tests.cores import twin_command
from tests.helpers import TINY_RUN, command, flags, optimised, read_rows, run, signal_at

# Four molecules of this shape share their programs with `relax`.
NAMES = ["=1+1", "../x", "<b>$x^$", "two bohr"]
XYZ = (
    "1\nname='{}'\nH 0 0 0\n"
    "2\nname='{}'\nH 0 0 0\nH 0.74085 0 0\n"
    "2\nname='{}' charge=1\nH 0 0 0\nH 1.058354 0 0\n"
    "2\nname='{}'\nH 0 0 0\nH 1.058354 0 0\n"
)
EXACT = [-0.5, -1.174476, -0.602634, -1.138133]
STEPS = 120
VALUES = TINY_RUN | {
    "optim.iterations": STEPS,
    "pretrain.iterations": 300,
    "evaluate.steps": 20,
    "log.save_frequency": 99,  # so that the machine's speed does not decide which checkpoints exist
}


@pytest.fixture(scope="module")
def xyz(tmp_path_factory):
    path = tmp_path_factory.mktemp("input") / "set.xyz"
    path.write_text(XYZ.format(*NAMES))
    return path


@pytest.fixture(scope="module")
def short(xyz):
    """Enough for whatever concerns files and signals."""
    out = xyz.parent / "run"
    screen = io.StringIO()
    with optimised(), contextlib.redirect_stderr(screen), contextlib.redirect_stdout(screen):
        cli.main(words_for(xyz, out))
    (xyz.parent / "screen.txt").write_text(screen.getvalue())
    return out


@pytest.fixture(scope="module")
def trained(xyz, tmp_path_factory):
    out = tmp_path_factory.mktemp("trained") / "run"
    with optimised():
        gf.train(xyz, out=out, overrides=VALUES | {"optim.iterations": 1000, "evaluate.steps": 200})
    return out


def words_for(xyz, out):
    return ["train", str(xyz), "--out", str(out), *flags(VALUES)]


@pytest.fixture
def copy(short, tmp_path):
    return shutil.copytree(short, tmp_path / "run")


def results(out):
    return json.loads((out / "results.json").read_text())


def weights(out):
    return load_checkpoint(out / "checkpoints").section("params")


def resume(xyz, out, steps, **changes):
    values = VALUES | {"optim.iterations": STEPS + steps, "evaluate.steps": 4}
    return gf.train(
        xyz, out=out, overrides=values | {k.replace("__", "."): v for k, v in changes.items()}
    )


def assert_each_step_once(out, steps):
    rows = read_rows(out / "train_stats.csv")
    assert [int(row["step"]) for row in rows] == [step for step in range(steps) for _ in NAMES]


def test_an_atom_a_molecule_and_an_ion_reach_their_exact_energies(trained):
    assert results(trained)["backend"] == ("ferminet" if ferminet_installed() else "builtin")
    for molecule, exact in zip(results(trained)["molecules"], EXACT, strict=True):
        assert exact - 4 * molecule["error"] < molecule["energy"] < exact + 5e-3
        assert 0 < molecule["error"] < 2e-3 and molecule["status"] == "ok"
    assert_each_step_once(trained, 1000)
    assert all(
        np.isfinite(float(row["energy"])) and row["updated"] == "1"
        for row in read_rows(trained / "train_stats.csv")
    )


def test_the_screen_shows_plain_lines_with_error_bars(short):
    screen = (short.parent / "screen.txt").read_text()
    assert "\r" not in screen and "\x1b" not in screen and "Traceback" not in screen
    assert "atomic ground state" in screen and "lowest spin" in screen
    lines = [line for line in screen.splitlines() if line.startswith("training")]
    assert {line.count("±") for line in lines} == {len(NAMES)}
    assert re.search(r"will take about \d+ \w+ more, for 120 steps.*\ntraining 1/120", screen, re.S)
    assert "Backend" in (short / "run.log").read_text()


def test_the_energy_can_be_recomputed_from_the_saved_steps(trained):
    energies = [
        float(r["energy"])
        for r in read_rows(trained / "evaluation_steps.csv")
        if r["molecule"] == "../x"
    ]
    assert len(energies) == 200
    assert np.mean(energies) == pytest.approx(results(trained)["molecules"][1]["energy"], abs=1e-12)


def test_names_stay_text_in_every_output(short, tmp_path):
    cli.main(["report", str(short), "--out", str(tmp_path / "report")])
    page = (tmp_path / "report" / "report.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;$x^$" in page and page.count("data:image/png") == 3
    for path in (
        short / "train_stats.csv",
        short / "evaluation_steps.csv",
        tmp_path / "report" / "comparison.csv",
    ):
        assert {row["molecule"] for row in read_rows(path)} == {"'=1+1", *NAMES[1:]}
    assert [molecule["name"] for molecule in results(short)["molecules"]] == NAMES
    assert {path.name for path in short.parent.iterdir()} == {"run", "set.xyz", "screen.txt"}


def test_a_run_that_is_killed_and_stopped_ends_like_an_unbroken_one(
    xyz, short, tmp_path, monkeypatch
):
    out, early = tmp_path / "run", tmp_path / "killed_in_pretraining"
    stats = out / "train_stats.csv"
    words = twin_command(*words_for(xyz, out), "--config.log.save_frequency=0.002")
    process = subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True)

    def wait_for(ready):
        while not ready():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.005)

    try:
        wait_for(lambda: len([*out.glob("checkpoints/*.npz")]) > 1)
        # The files of a halted process are those that killing it would leave.
        process.send_signal(signal.SIGSTOP)
        os.waitpid(process.pid, os.WUNTRACED)
        shutil.copytree(out, early)
        process.send_signal(signal.SIGCONT)
        wait_for(lambda: stats.exists() and stats.read_bytes().count(b"\n") > 45)
    finally:
        process.kill(), process.communicate()
    assert 0 < load_checkpoint(early / "checkpoints").record["pretrain_step"] < 300
    with stats.open("a") as file:
        file.write("999,half a ro")

    for number in (signal.SIGTERM, signal.SIGINT):
        with signal_at(monkeypatch, "training", 10, number), pytest.raises(SystemExit) as stop:
            cli.main(words_for(xyz, out))
        assert stop.value.code == 128 + number
        assert_each_step_once(out, load_checkpoint(out / "checkpoints").record["step"])

    for folder in (out, early):
        cli.main(words_for(xyz, folder))
        np.testing.assert_equal(weights(folder), weights(short))
        assert_each_step_once(folder, STEPS)


def test_a_damaged_checkpoint_falls_back_to_the_one_before(xyz, copy, caplog):
    caplog.set_level(logging.INFO, "globe_ferminet")
    resume(xyz, copy, 3)
    newest = max((copy / "checkpoints").iterdir())
    data = bytearray(newest.read_bytes())
    data[len(data) // 2 : len(data) // 2 + 400] = bytes(400)
    newest.write_bytes(data)
    [row, *_] = resume(xyz, copy, 5)["molecules"]
    screen = caplog.text
    assert f"{newest.name} was damaged" in row["warnings"][-1]
    assert f"{newest} is damaged" in screen and screen.count(f"and {STEPS} training steps") == 2
    assert_each_step_once(copy, STEPS + 5)
    for path in (copy / "checkpoints").iterdir():
        path.write_bytes(b"")
    with pytest.raises(gf.InputError, match="Every checkpoint"):
        resume(xyz, copy, 5)


def test_a_full_disk_leaves_the_last_good_checkpoint(xyz, short, copy, monkeypatch):
    def fill_disk(file, **_):
        file.write(b"PK")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(np, "savez", fill_disk)
    with pytest.raises(gf.RunError, match="No space left"):
        resume(xyz, copy, 2)
    assert {p.name for p in (copy / "checkpoints").iterdir()} == {
        p.name for p in (short / "checkpoints").iterdir()
    }
    np.testing.assert_equal(weights(copy), weights(short))


def test_resuming_with_another_batch_size_and_optimiser(xyz, copy):
    outcome = resume(xyz, copy, 3, batch_size=200, optim__optimizer="lamb")
    assert outcome["molecules"][0]["walkers"] == 50 and outcome["dropped_steps"] == 0
    assert_each_step_once(copy, STEPS + 3)


def test_what_cannot_be_resumed_is_refused_and_nothing_changes(xyz, copy, tmp_path):
    before = {path: path.read_bytes() for path in copy.rglob("*") if path.is_file()}
    molecules = gf.read_xyz(xyz)
    with pytest.raises(gf.InputError, match=r"network.moon.width was 16 and is now 24"):
        resume(xyz, copy, 1, network__moon__width=24)
    with pytest.raises(gf.InputError, match="4 molecules, not 2"):
        resume(molecules[:2], copy, 1)
    with pytest.raises(gf.InputError, match=r"coordinates of '\.\./x'"):
        resume([molecules[0], diatomic("H", "H", 1.5, "../x"), *molecules[2:]], copy, 1)
    with locked(copy):
        second = run(command("train", xyz, "--out", copy, *flags(VALUES)))
    assert second.returncode == 2 and "Another run is writing" in second.stderr
    with pytest.raises(gf.InputError, match="would be lost"):
        gf.evaluate(copy, out=copy)
    for use in (
        lambda: gf.evaluate(copy, atom("Li")),
        lambda: gf.train(atom("Li"), init=copy, out=tmp_path / "new"),
    ):
        with pytest.raises(gf.InputError, match="contains Li, and the model has only seen H"):
            use()
    assert all(path.read_bytes() == data for path, data in before.items() if path.name != ".lock")
    (copy / "config.json").write_text(json.dumps({"format": 99}))
    with pytest.raises(gf.InputError, match="Upgrade"):
        gf.load(copy)


def spoil_walkers(monkeypatch, which):
    visit = Ensemble.visit

    def spoiled(self, *args, **kwargs):
        if kwargs.get("measure", True):
            self.chains.walkers[1, which] = np.nan
        return visit(self, *args, **kwargs)

    monkeypatch.setattr(Ensemble, "visit", spoiled)


def test_non_finite_walkers_are_dropped_and_counted(xyz, short, copy, monkeypatch):
    spoil_walkers(monkeypatch, slice(2))
    outcome = resume(xyz, copy, 5)
    assert (outcome["dropped_walkers"], outcome["dropped_steps"]) == (10, 0)
    assert [m["dropped"] for m in outcome["molecules"]] == [0, 8, 0, 0]
    assert [m["energy"] for m in outcome["molecules"]] == pytest.approx(EXACT, abs=0.05)
    assert all(np.isfinite(array).all() for array in weights(copy).values())
    assert (weights(copy)["embedding/embed/w"] != weights(short)["embedding/embed/w"]).any()


def test_a_non_finite_update_never_reaches_the_weights(xyz, short, copy, monkeypatch):
    monkeypatch.setattr(UpdateSettings, "rate_at", lambda *_: np.nan)
    assert resume(xyz, copy, 3)["dropped_steps"] == 3
    np.testing.assert_equal(weights(copy), weights(short))


def test_lasting_divergence_stops_and_keeps_the_last_good_state(xyz, short, copy, monkeypatch):
    spoil_walkers(monkeypatch, slice(None))
    with pytest.raises(gf.RunError, match=rf"diverged at step {STEPS + 19}: '\.\./x'"):
        resume(xyz, copy, 50, log__save_frequency=0)
    np.testing.assert_equal(
        load_checkpoint(copy / "checkpoints"), load_checkpoint(short / "checkpoints")
    )


def test_a_walker_caught_far_from_the_nuclei_is_restarted(xyz, copy):
    record, arrays, _ = stored = load_checkpoint(copy / "checkpoints")
    arrays["chains/walkers"][1, 3, 0, 0] = [0, 40, 0]
    save_checkpoint(copy / "checkpoints", record, stored.tree())
    assert resume(xyz, copy, 1)["restarted_walkers"] == 1
    assert np.abs(load_checkpoint(copy / "checkpoints").arrays["chains/walkers"][1]).max() < 12


def test_a_geometry_far_from_those_of_training_is_doubtful(trained, tmp_path):
    molecules = [atom("H"), *(diatomic("H", "H", r, str(r)) for r in (1.4, 4.7, 2))]
    found = gf.evaluate(trained, molecules, steps=20, out=tmp_path, overrides={"debug.seed": 1})
    assert [row["status"] for row in found["molecules"]] == ["ok", "ok", "doubtful", "ok"]
    cli.main(["report", str(tmp_path)])
    assert read_rows(tmp_path / "report/comparison.csv")[2]["status"] == "doubtful"


def test_transfer_runs_no_scf(trained, tmp_path, monkeypatch):
    monkeypatch.delattr(valence, "solve_targets")
    new = [atom("H"), *(diatomic("H", "H", r, str(r)) for r in (1.35, 1.45, 1.5))]
    frozen = gf.evaluate(
        trained, new, steps=50, out=tmp_path / "frozen", overrides={"debug.seed": 1}
    )
    values = {key: value for key, value in VALUES.items() if not key.startswith("network.")}
    tuned = gf.train(
        new, init=trained, out=tmp_path / "tuned", overrides=values | {"optim.iterations": 10}
    )
    for outcome in (frozen, tuned):
        assert all(-1.185 < molecule["energy"] < -1.155 for molecule in outcome["molecules"][1:])
    assert results(tmp_path / "frozen") == {"format": 4} | frozen


def test_an_evaluation_goes_on_until_it_has_the_error_asked_for(trained, tmp_path):
    seed = {"debug.seed": 1}  # with it, and with any error to reach, the first steps are the same
    first = gf.evaluate(trained, steps=50, error=1, out=tmp_path / "first", overrides=seed)
    target = first["molecules"][1]["error"] / 2.2
    cli.main(
        [
            "evaluate",
            str(trained),
            "--steps=50",
            f"--error={target}",
            f"--out={tmp_path}",
            "--config.debug.seed=1",
        ]
    )
    molecules = results(tmp_path)["molecules"]
    for molecule, exact in zip(molecules, EXACT, strict=True):
        assert molecule["error"] <= target and -4 * target < molecule["energy"] - exact < 5e-3
    assert molecules[0]["steps"] < 200 < molecules[1]["steps"] < 3000  # the atom is nearly exact


def test_the_api_leaves_its_callers_process_alone(xyz, copy, tmp_path):
    """Also when Ctrl-C stops it, which saves first."""
    script = f"""
import ctypes, logging, os, signal, jax, globe_ferminet as gf

def state():
    levels = [logging.getLogger(name).level for name in ("", "folx", "globe_ferminet")]
    cache = jax.config.jax_compilation_cache_dir
    return cache, levels, signal.getsignal(signal.SIGINT), dict(os.environ)

class Mine(logging.Handler):
    def emit(self, record):
        if record.name.startswith("globe_ferminet") and record.getMessage().startswith("training"):
            os.kill(os.getpid(), signal.SIGINT)

class Library(ctypes.CDLL):
    def __getattr__(self, name):
        assert name != "mallopt"
        return super().__getattr__(name)

import globe_ferminet.plugin.hooks
logging.basicConfig(level=logging.INFO, handlers=[Mine()], force=True)
ctypes.CDLL, before = Library, state()
try:
    gf.train({str(xyz)!r}, out={str(copy)!r}, overrides={VALUES | {"optim.iterations": STEPS + 9}})
except KeyboardInterrupt:
    print("unchanged" if state() == before else "changed")
"""
    result = run(
        [sys.executable, "-c", script],
        env=os.environ | {"XDG_CACHE_HOME": str(tmp_path / "cache"), "JAX_PLATFORMS": "cpu"},
    )
    assert (result.stdout, result.stderr) == ("unchanged\n", "")
    assert (
        not (tmp_path / "cache").exists() and "Stopped by SIGINT" in (copy / "run.log").read_text()
    )
    assert load_checkpoint(copy / "checkpoints").record["step"] == STEPS + 1


def test_a_loaded_model_compiles_with_the_trainers_options(trained, monkeypatch):
    monkeypatch.setattr(
        "globe_ferminet.runs.model.compiler_options", lambda: {"xla_not_an_option": 1}
    )
    with pytest.raises(Exception, match="xla_not_an_option"):
        gf.load(trained).wave_function(atom("H")).local_energy([[1, 0, 0]])


def test_the_python_api_in_a_new_process(trained):
    script = f"""
import globe_ferminet as gf, numpy as np
psi = gf.load({str(trained)!r}).wave_function(gf.Molecule(["H"], [[1, 2, 3]]))
r = np.array([1, 2, 3]) + np.eye(3).reshape(3, 1, 1, 3)
sign, log_abs = psi(r)
assert sign.shape == log_abs.shape == (3, 1) and log_abs.flags.writeable
assert np.allclose(log_abs - psi(2 * r - [1, 2, 3])[1], 1, atol=0.1)  # exp(-r)
assert np.allclose(psi.local_energy(r), -0.5, atol=0.05)
"""
    result = run([sys.executable, "-c", script])
    assert result.returncode == 0, result.stderr


def test_the_wave_function_takes_the_users_axes_with_up_electrons_first(trained):
    model, rng = gf.load(trained), np.random.default_rng(0)
    coords, points = (
        np.array([[0, 0, 0], [1.5, 0.2, 0], [0.3, 2.1, 0.4], [2, 1, 2.5]]),
        rng.normal(1, 1, (4, 4, 3)),
    )
    turn = ortho_group.rvs(3, random_state=rng)
    psi, moved = (
        model.wave_function(gf.Molecule(["H"] * 4, c, spin=2))
        for c in (coords, coords[::-1] @ turn + 7)
    )
    sign, log_abs = psi(points)
    np.testing.assert_allclose(moved(points @ turn + 7), (sign, log_abs), atol=1e-3)
    np.testing.assert_allclose(psi(points[:, [2, 1, 0, 3]]), (-sign, log_abs), atol=1e-3)
    with pytest.raises(gf.InputError, match=r"must be \(\.\.\., 4, 3\)"):
        psi(points[:, :3])
