"""Several devices, and several processes on loopback, against one device."""

import json
import os
import re
import socket
import subprocess
import sys

import jax
import numpy as np

from globe_ferminet.laplacian.hints import ACCELERATOR_PATHS
from tests.cores import on_all_cores
from tests.helpers import TINY_RUN, command, flags, read_rows, run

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


def one_update(path, values=None):
    return [sys.executable, "-m", "tests.parallel.one_update", str(path), json.dumps(values or {})]


def test_the_update_is_the_same_on_one_device_two_devices_and_two_processes(tmp_path):
    for name, environment in [("one", None), ("two", TWO_ACCELERATORS)]:
        result = run(on_all_cores(one_update(tmp_path / name)), env=environment)
        assert result.returncode == 0, result.stderr
    run_together([one_update(tmp_path / f"host{i}", values) for i, values in enumerate(hosts())])
    expected = np.load(tmp_path / "one.npz")
    assert expected["devices"] == 1 and np.abs(expected["change"]).max() > 1e-4
    gpus = [np.load(tmp_path / f"{name}.npz")["gpus"] for name in ("one", "host0", "host1")]
    assert gpus == ["all", "0", "1"]  # processes on one node take one each
    alone, *joined = (np.load(tmp_path / f"{n}.npz")["seed"] for n in ("one", "host0", "host1"))
    assert joined[0] == joined[1] != alone  # each run draws a seed, and its hosts share it
    for name in ("two", "host0", "host1"):
        found = np.load(tmp_path / f"{name}.npz")
        assert found["devices"] == 2
        for key in ("energies", "spin", "change", "pretrained"):
            np.testing.assert_allclose(found[key], expected[key], atol=1e-9, equal_nan=False)
        first, second = np.split(found["moved"], 2, axis=1)
        assert (first != second).any(axis=(2, 3, 4)).all()  # equal starts, separate random streams


def test_two_processes_have_one_writer_and_one_device_resumes_their_run(tmp_path):
    (tmp_path / "h2.xyz").write_text("2\n\nH 0 0 0\nH 0.74 0 0\n")
    values = TINY_RUN | {"precision": "float64", "network.network_type": "moon"}
    words = command("train", tmp_path / "h2.xyz", "--out", tmp_path / "run", *flags(values))
    writer, other = run_together([words + flags(host) for host in hosts()])
    assert "on 2 device(s)" in writer and "energy (Ha)" in writer and "energy (Ha)" not in other
    result = run([*words, "--config.optim.iterations=40"])
    assert result.returncode == 0 and "on 1 device(s)" in result.stderr, result.stderr
    assert [int(row["step"]) for row in read_rows(tmp_path / "run/train_stats.csv")] == list(
        range(40)
    )
    results = json.loads((tmp_path / "run/results.json").read_text())
    [result], device = results["molecules"], jax.devices()[0]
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
