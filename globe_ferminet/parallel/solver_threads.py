"""Runs PySCF on all cores, while the calling thread shows the progress and listens for Ctrl-C.

One call into PySCF's compiled code can take minutes, and Python handles no signal meanwhile.
"""

import contextlib
import logging
import multiprocessing
import multiprocessing.pool
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import threadpoolctl
from pyscf import lib

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.mean_field import activity
from globe_ferminet.parallel.deadlines import now
from globe_ferminet.parallel.lanes import CORES
from globe_ferminet.text import duration

_log = logging.getLogger(__name__)
FIRST_NOTE, _PAUSE, _GLANCE = 2.0, 10.0, 0.2  # seconds

Item = TypeVar("Item")
Result = TypeVar("Result")


def solve_each(
    title: str,
    function: Callable[[Item], Result],
    items: Sequence[Item],
    molecules: Sequence[Molecule],
    on_result: Callable[[Item, Result], None] = lambda *_: None,
) -> list[Result]:
    """`function` of each item. `on_result` gets each in the calling thread, as soon as it is there.

    After an error or a Ctrl-C, the other solvers end by themselves at their next cycle.
    """
    names = [*map(readable_name, molecules)]
    activities, threads = [activity.Activity() for _ in items], max(CORES // max(len(items), 1), 1)

    def work(index: int) -> tuple[int, Result]:
        activity.CURRENT.set(activities[index])
        activity.report("starting")
        with lib.with_omp_threads(threads):
            result = function(items[index])
        activities[index].text = ""
        return index, result

    if not items:
        return []
    results: dict[int, Any] = {}
    began, due = now(), now() + FIRST_NOTE
    with _pool(activities) as pool:
        arrivals = pool.imap_unordered(work, range(len(items)))
        while len(results) < len(items):
            with contextlib.suppress(multiprocessing.TimeoutError):
                index, results[index] = arrivals.next(_GLANCE)
                on_result(items[index], results[index])
            if now() > due and len(results) < len(items):
                due = now() + _PAUSE
                busy = [f"{n}: {a.text}" for n, a in zip(names, activities, strict=True) if a.text]
                done = f"{len(results)}/{len(items)} after {duration(now() - began)}"
                _log.info("%s %s  %s", title, done, "  ".join(busy[:2]))
    return [results[index] for index in range(len(items))]


@contextlib.contextmanager
def _pool(activities: list[activity.Activity]) -> Iterator[multiprocessing.pool.ThreadPool]:
    """Unlike those of `concurrent.futures`, its threads do not keep the process from ending."""
    # NumPy's and SciPy's idle threads would spin on the cores that the solvers need.
    with threadpoolctl.threadpool_limits(1, "blas"), multiprocessing.pool.ThreadPool(CORES) as pool:
        try:
            yield pool
        finally:
            for one in activities:
                one.abandoned = True
