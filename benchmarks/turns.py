"""Times several programs in alternation, so that a machine's changing speed hits all alike.

Each has a process of its own, so that compile time and peak memory are its alone.
"""

import contextlib
import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

import jax

# Several processes share one GPU, so none may reserve most of its memory.
COLD = os.environ | {
    "JAX_ENABLE_COMPILATION_CACHE": "false",
    "XLA_PYTHON_CLIENT_PREALLOCATE": "false",
}
_MARK = "figures: "

# A task of measure.py, its molecules, and config keys. The extra key "cores" limits the process.
Job = tuple[str, str, dict[str, Any]]


def flags(values: dict[str, Any]) -> list[str]:
    return [f"--config.{key}={value}" for key, value in values.items()]


def command(*words: Any, cold: bool = True, core: int | None = None) -> None:
    began = time.monotonic()
    pinned = [] if core is None else ["taskset", "--cpu-list", str(core)]
    subprocess.run(
        [*pinned, sys.executable, "-m", "globe_ferminet", *map(str, words)],
        env=COLD if cold else None,
        stdout=subprocess.DEVNULL,
        check=True,
    )
    print(f"    {words[0]} took {time.monotonic() - began:.0f} s", flush=True)


def side_by_side(*jobs: Job, rounds: int = 7, together: bool = False) -> list[dict[str, Any]]:
    """Each job's figures. Its `seconds` are the median over its turns.

    With `together`, all compile at once, which saves time and spoils the figure `compile`.
    """
    with contextlib.ExitStack() as stack:
        processes, starts = [], []
        for task, system, values in jobs:
            keys = {key: value for key, value in values.items() if key != "cores"}
            words = [sys.executable, "-m", "benchmarks.measure", task, system, json.dumps(keys)]
            if "cores" in values:
                cores = sorted(os.sched_getaffinity(0))[: values["cores"]]
                words = ["taskset", "--cpu-list", ",".join(map(str, cores)), *words]
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
            processes.append(stack.enter_context(subprocess.Popen(words, env=COLD, **pipes)))
            starts += [] if together else [_answer(processes[-1])]
        starts = starts or [*map(_answer, processes)]
        turns = [[_ask(process, b"go") for process in processes] for _ in range(rounds)]
        figures = []
        for process, start, times in zip(processes, starts, zip(*turns, strict=True), strict=True):
            own, seconds = _ask(process, b"end"), statistics.median(times)
            compiling = start - own.get("warm_up_steps", 1) * seconds
            figures.append(own | {"seconds": seconds, "compile": compiling})
        return figures


def _ask(process: subprocess.Popen[bytes], word: bytes) -> Any:
    assert process.stdin
    process.stdin.write(word + b"\n")
    process.stdin.flush()
    return _answer(process)


def _answer(process: subprocess.Popen[bytes]) -> Any:
    assert process.stdout
    for line in map(bytes.decode, process.stdout):
        if line.startswith(_MARK):
            return json.loads(line.removeprefix(_MARK))
    raise RuntimeError(f"{process.args!r} failed.")


def tell(figures: Any) -> None:
    print(_MARK + json.dumps(figures), flush=True)


def turns() -> Iterator[None]:
    """For the timed process: yields once to warm up, and then for each of its turns."""
    word = "go"
    while word == "go":
        began = time.perf_counter()
        yield
        tell(time.perf_counter() - began)
        word = input()


def take_turns(function: Callable[[], Any]) -> None:
    for _ in turns():
        jax.block_until_ready(function())
