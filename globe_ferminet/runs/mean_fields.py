"""Gives a job's molecules their mean fields: those that its run has stored, or new solutions."""

import concurrent.futures
from collections.abc import Sequence
from pathlib import Path

from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.mean_field.guided_structure import GuidedStructure
from globe_ferminet.mean_field.solution import Solution
from globe_ferminet.parallel.hosts import from_first_host, is_writer
from globe_ferminet.parallel.lanes import CORES
from globe_ferminet.reports.console import Progress
from globe_ferminet.storage.checkpoints import load_checkpoint, save_checkpoint
from globe_ferminet.storage.folder import MEAN_FIELDS
from globe_ferminet.storage.shipped import locate

Stored = dict[str, dict]  # the fields of each `Solution`, by `GuidedStructure.key`


def read_mean_fields(run: Path) -> Stored:
    checkpoint = load_checkpoint(locate(run) / MEAN_FIELDS)
    return checkpoint.tree() if checkpoint else {}


def take_stored(structures: Sequence[Structure], stored: Stored) -> list[GuidedStructure]:
    """Returns the guided structures for which nothing is stored."""
    missing = []
    for structure in _sources(structures):
        if fields := stored.get(structure.key):
            structure.take(Solution(fields["orbitals"], float(fields["energy"])))
        else:
            missing.append(structure)
    return missing


def solve_mean_fields(structures: Sequence[Structure], stored: Stored) -> None:
    """Solves what is not stored, on all cores. Every host then has the first one's solutions."""
    if not (missing := take_stored(structures, stored)):
        return
    threads = max(CORES // len(missing), 1)
    pool = concurrent.futures.ThreadPoolExecutor(CORES, "scf")
    try:
        with Progress("mean field", len(missing)) as progress:
            for _ in pool.map(lambda structure: structure.solve(threads), missing):
                progress.advance()
    finally:
        pool.shutdown(cancel_futures=True)
    for structure in missing:
        orbitals, energy = from_first_host(tuple(structure.solution))
        structure.take(Solution(orbitals, float(energy)))


def store_mean_fields(run: Path, structures: Sequence[Structure]) -> None:
    """Once, so that the run stays the same wave function whatever a later PySCF would find."""
    solutions = {one.key: one.solution._asdict() for one in _sources(structures)}
    if is_writer() and solutions.keys() - read_mean_fields(run).keys():
        save_checkpoint(run / MEAN_FIELDS, {}, solutions)


def _sources(structures: Sequence[Structure]) -> list[GuidedStructure]:
    """The guided structures, with those of a relaxation's cloud replaced by their one start."""
    sources = dict.fromkeys(structure.template or structure for structure in structures)
    return [structure for structure in sources if isinstance(structure, GuidedStructure)]
