"""Several devices, and several processes on loopback, against one device."""

import json
import os
import re
import socket
import subprocess
import sys

import jax
import numpy as np
import pytest

from globe_ferminet.laplacian.hints import ACCELERATOR_PATHS
from tests.cores import on_all_cores
from tests.helpers import flags, read_rows, run
from tests.parallel.one_update import CONFIG, MOLECULES, VALUES

# Two processes have two devices as well, and take the paths for a CPU.
TWO_ACCELERATORS = os.environ | {"JAX_NUM_CPU_DEVICES": "2", ACCELERATOR_PATHS: "1"}


def hosts():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    shared = {
        "distributed.enabled": True,
        "distributed.coordinator": address,
        "distributed.processes": 2,
    }
    return [shared | {"distributed.process_id": index} for index in (0, 1)]


def run_together(commands):
    processes = [
        subprocess.Popen(c, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
        for c in commands
    ]
    try:
        screens = [process.communicate(timeout=600)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    assert [process.returncode for process in processes] == [0] * len(commands), screens
    return screens


def one_update(path, values=None, first=()):
    arguments = [str(path), json.dumps(values or {}), *map(str, first)]
    return [sys.executable, "-m", "tests.parallel.one_update", *arguments]


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    """Two hosts begin a run and one device ends it. Each reuses its programs for the update."""
    folder = tmp_path_factory.mktemp("devices")
    with open(folder / "set.xyz", "w") as file:
        for molecule in MOLECULES:
            atoms = [
                f"{s} {x} {y} {z}"
                for s, (x, y, z) in zip(molecule.symbols, molecule.coords, strict=True)
            ]
            print(len(atoms), "units=bohr", *atoms, sep="\n", file=file)
    words = ["train", folder / "set.xyz", "--config", CONFIG, "--out", folder / "run"]
    # Hosts wait for each other in every step, which is slow where they share a core.
    begun = VALUES | {"pretrain.iterations": 20, "optim.iterations": 6, "evaluate.steps": 4}
    screens = run_together(
        [
            one_update(folder / f"host{index}", host, words + flags(begun | host))
            for index, host in enumerate(hosts())
        ]
    )
    ended = begun | {"optim.iterations": 80, "evaluate.steps": 30}
    result = run(on_all_cores(one_update(folder / "one", first=words + flags(ended))))
    assert result.returncode == 0, result.stderr
    return folder, *screens, result.stderr


def test_the_update_is_the_same_on_one_device_two_devices_and_two_processes(processes):
    folder = processes[0]
    result = run(on_all_cores(one_update(folder / "two")), env=TWO_ACCELERATORS)
    assert result.returncode == 0, result.stderr
    expected = np.load(folder / "one.npz")
    assert expected["devices"] == 1 and np.abs(expected["change"]).max() > 1e-4
    gpus = [np.load(folder / f"{name}.npz")["gpus"] for name in ("one", "host0", "host1")]
    assert gpus == ["all", "0", "1"]  # processes on one node take one each
    alone, *joined = (np.load(folder / f"{n}.npz")["seed"] for n in ("one", "host0", "host1"))
    assert joined[0] == joined[1] != alone  # each run draws a seed, and its hosts share it
    for name in ("two", "host0", "host1"):
        found = np.load(folder / f"{name}.npz")
        assert found["devices"] == 2
        for key in ("energies", "spin", "change", "pretrained"):
            np.testing.assert_allclose(found[key], expected[key], atol=1e-9, equal_nan=False)
        first, second = np.split(found["moved"], 2, axis=1)
        assert (first != second).any(axis=(2, 3, 4)).all()  # equal starts, separate random streams


def test_two_processes_have_one_writer_and_one_device_resumes_their_run(processes):
    folder, writer, other, alone = processes
    assert "on 2 device(s)" in writer and "energy (Ha)" in writer and "energy (Ha)" not in other
    assert "on 1 device(s)" in alone and "and 6 training steps" in alone
    steps = [int(row["step"]) for row in read_rows(folder / "run/train_stats.csv")]
    assert steps == [step for step in range(80) for _ in MOLECULES]
    results = json.loads((folder / "run/results.json").read_text())
    [result, _], device = results["molecules"], jax.devices()[0]
    assert (results["platform"], results["device"]) == (device.platform, device.device_kind)
    assert f"Platform {device.platform}" in writer
    assert -1.174476 - 5 * result["error"] < result["energy"] < -1.13


def test_hosts_cache_their_programs_only_in_a_folder_that_all_of_them_see(tmp_path):
    script = (
        "import json, os, sys, jax, globe_ferminet as gf; from globe_ferminet.runs import runtime; "
        "from globe_ferminet.settings.keys import Settings, with_values; gf.tune_process()\n"
        "for os.environ['XDG_CACHE_HOME'] in sys.argv[2:]:\n"
        "    runtime.start_runtime(with_values(Settings(), json.loads(sys.argv[1])))\n"
        "    print('cache', jax.config.jax_compilation_cache_dir)"
    )
    shared = tmp_path / "shared"
    commands = [
        [sys.executable, "-c", script, json.dumps(host), tmp_path / f"node{index}", shared]
        for index, host in enumerate(hosts())
    ]
    for screen in run_together(commands):
        assert re.findall("cache (.*)", screen) == ["None", str(shared / "globe-ferminet")]


def test_a_cached_program_is_stored_and_loads_in_silence(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
    script = (
        "import jax, globe_ferminet as gf; from globe_ferminet.runs import runtime; "
        "gf.tune_process(); runtime.start_runtime(runtime.Settings()); jax.jit(jax.numpy.sin)(1.0)"
    )
    for _ in range(2):
        result = run([sys.executable, "-c", script])
        assert (result.returncode, result.stderr) == (0, "")
        assert any((tmp_path / "globe-ferminet").iterdir())
