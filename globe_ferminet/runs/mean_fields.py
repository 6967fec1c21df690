"""Gives a job's molecules their mean fields: those that its run has stored, or new solutions."""

import concurrent.futures
import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import threadpoolctl

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.active_space import NO_SPACE, common_space
from globe_ferminet.mean_field.casscf import Casscf, Space
from globe_ferminet.mean_field.guided_structure import Guide, GuidedStructure
from globe_ferminet.mean_field.solution import Solution
from globe_ferminet.parallel.hosts import from_first_host, is_writer
from globe_ferminet.parallel.lanes import CORES
from globe_ferminet.reports.console import Progress
from globe_ferminet.storage.checkpoints import load_checkpoint, save_checkpoint
from globe_ferminet.storage.folder import MEAN_FIELDS
from globe_ferminet.storage.shipped import locate

_log = logging.getLogger(__name__)
_MOST_NAMED = 20  # curves

Stored = dict[str, dict]  # as `stored_form` gives it, by `GuidedStructure.key`


def read_mean_fields(run: Path) -> Stored:
    checkpoint = load_checkpoint(locate(run) / MEAN_FIELDS)
    return checkpoint.tree() if checkpoint else {}


def stored_form(structures: Sequence[Structure]) -> Stored:
    return {
        one.key: one.solution._asdict() | {"curve": one.curve, "space": np.array(one.space)}
        for one in _sources(structures)
    }


def store_mean_fields(run: Path, structures: Sequence[Structure]) -> None:
    """Once, so that the run stays the same wave function whatever a later PySCF would find."""
    solutions = stored_form(structures)
    if is_writer() and solutions.keys() - read_mean_fields(run).keys():
        save_checkpoint(run / MEAN_FIELDS, {}, solutions)


def inheritable(structures: Sequence[Structure], stored: Stored) -> Stored:
    """What a fine-tuning can take from its source. A curve with new geometries chooses anew."""
    sources = _sources(structures)
    new = {one.curve for one in sources if one.key not in stored or one.molecule.pyscf_solution}
    return {
        one.key: fields
        for one in sources
        if one.curve not in new and str((fields := stored[one.key])["curve"]) == one.curve
    }


def solve_mean_fields(structures: Sequence[Structure], stored: Stored, alone: bool = False) -> None:
    """Solves what is not stored, on all cores. Every host takes the first one's, unless `alone`."""
    sources = _sources(structures)
    firsts: dict[str, GuidedStructure] = {}  # the states of a molecule share one solution
    for one in sources:
        first = firsts.setdefault(one.key, one).molecule
        if first.pyscf_solution is not one.molecule.pyscf_solution:
            raise InputError(
                f"{first.name!r} and {one.molecule.name!r} are one geometry with different "
                "solutions of PySCF, and a run keeps only one. Give each a run of its own."
            )
    missing = [one for key, one in firsts.items() if key not in stored]
    solved = _solved(missing, stored, alone) if missing else {}
    for one in sources:
        one.take(solved.get(one.key) or _restored(stored[one.key]))


def _solved(missing: list[GuidedStructure], stored: Stored, alone: bool) -> dict[str, Guide]:
    agree = (lambda arrays: arrays) if alone else from_first_host
    threads, curves = max(CORES // len(missing), 1), defaultdict(list)
    for fields in stored.values():  # a new geometry of a trained curve keeps its space
        curves[str(fields["curve"])].append(Space(*fields["space"].tolist()))
    wanted = _on_all_cores("mean field", lambda one: one.wanted_space(threads), missing)
    for one, space in zip(missing, wanted, strict=True):
        curves[one.curve].append(space)
    agreed = agree(np.array([common_space(curves[one.curve]) for one in missing]))
    spaces = {one: Space(*space) for one, space in zip(missing, agreed.tolist(), strict=True)}
    active = [one for one in missing if spaces[one] != NO_SPACE]
    for curve in list(dict.fromkeys(one.curve for one in active))[:_MOST_NAMED]:
        first = next(one for one in active if one.curve == curve)
        name = readable_name(first.molecule)
        _log.info("%s: CASSCF, with %d electrons in %d orbitals.", name, *spaces[first])
    for one in set(missing) - set(active):
        one.solve_in(NO_SPACE)
    if active:
        _on_all_cores("active space", lambda one: one.solve_in(spaces[one]), active)
    return {one.key: _restored(agree(one.solution._asdict())) for one in missing}


def _on_all_cores(
    title: str, function: Callable[[GuidedStructure], Any], structures: list[GuidedStructure]
) -> list[Any]:
    pool, results = concurrent.futures.ThreadPoolExecutor(CORES, "scf"), []
    try:
        # NumPy's and SciPy's idle threads would spin on the cores that the solvers need.
        with (
            threadpoolctl.threadpool_limits(1, "blas"),
            Progress(title, len(structures)) as progress,
        ):
            for result in pool.map(function, structures):
                results.append(result)
                progress.advance()
    finally:
        pool.shutdown(cancel_futures=True)
    return results


def _restored(fields: dict[str, Any]) -> Guide:
    if "weights" in fields:
        return Casscf(*(fields[name] for name in Casscf._fields))
    return Solution(fields["orbitals"], float(fields["energy"]))


def _sources(structures: Iterable[Structure]) -> list[GuidedStructure]:
    """The guided structures, with those of a relaxation's cloud replaced by their one start."""
    sources = dict.fromkeys(structure.template or structure for structure in structures)
    return [structure for structure in sources if isinstance(structure, GuidedStructure)]
