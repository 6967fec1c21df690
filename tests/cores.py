"""Gives each test worker cores of its own, which makes small runs up to three times faster."""

import importlib
import os
import sys

_CAN_PIN = hasattr(os, "sched_setaffinity")
ALL_CORES = sorted(os.sched_getaffinity(0)) if _CAN_PIN else []


def keep_to_own_cores(worker, workers):
    # The lanes count the cores as they are imported, so runs still split their walkers as usual.
    importlib.import_module("globe_ferminet.parallel.lanes")
    if own := ALL_CORES[worker::workers]:
        os.sched_setaffinity(0, own)


def on_all_cores(words):
    """A command for a process that splits its walkers as a run inside a test does."""
    return ["taskset", "-c", ",".join(map(str, ALL_CORES)), *words] if _CAN_PIN else words


def twin_command(*words):
    """The command line in a process like a test's, with the same lanes, cores and XLA.

    It finds the test's `optimised` programs in the cache, and rounds its sums as they do.
    """
    lines = [
        "import os, globe_ferminet as gf",
        "from globe_ferminet.parallel import lanes, tuning",
        f"os.sched_setaffinity(0, {os.sched_getaffinity(0)})" if _CAN_PIN else "",
        "gf.tune_process(); tuning.tune_if_allowed(); os.environ['XLA_FLAGS'] = ''",
        "import globe_ferminet.__main__",
    ]
    return on_all_cores([sys.executable, "-c", "\n".join(lines), *map(str, words)])
