"""Gives a job's molecules their mean fields: those that its run has stored, or new solutions."""

import logging
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field import spin_check
from globe_ferminet.mean_field.problem import Problem
from globe_ferminet.mean_field.states.active_space import NO_SPACE, common_space
from globe_ferminet.mean_field.states.ci import Space
from globe_ferminet.parallel.hosts import from_first_host, wait_for_hosts
from globe_ferminet.parallel.solver_threads import solve_each
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.mean_fields import (
    Entry,
    MeanFieldFolder,
    Stored,
    first_half_fields,
    first_half_in,
    has_same_start,
    labels_of,
    solution_fields,
    solution_in,
    space_in,
)

_log = logging.getLogger(__name__)
_MOST_NAMED = 20  # curves


def refuse_unlikely_spins(molecules: Iterable[Molecule]) -> None:
    tried = spin_check.worth_checking(molecules)
    solve_each("spin check", spin_check.refuse_unlikely_spin, tried, tried)


def trained_mean_fields(
    manifest: Manifest, folder: MeanFieldFolder, problems: Sequence[Problem]
) -> Stored:
    """The model's stored mean fields that these problems may use. Refuses if they are lost.

    A geometry that comes with another solution of PySCF than it was trained with gets none.
    """
    stored = folder.entries
    # A shipped model has no folder of its own, and never had any solutions.
    if not stored and problems and manifest.settings.log.save_path and not manifest.shipped:
        trained = {molecule.species for molecule in manifest.molecules}
        if any(one.molecule.species in trained for one in problems):
            raise _lost_error(folder)
    other = {one.key for one in problems if _starts_otherwise(one, stored)}
    return {key: entry for key, entry in stored.items() if key not in other}


def resumed_mean_fields(folder: MeanFieldFolder, problems: Sequence[Problem]) -> Stored:
    """A resumed run's stored mean fields. Refuses any other than those that it trained on."""
    stored = folder.entries
    for one in problems:
        if not space_in(stored.get(one.key, {})):
            raise _lost_error(folder)
        if _starts_otherwise(one, stored):
            raise InputError(
                f"{folder.path.parent} began {one.molecule.name!r} from other orbitals than this "
                "solution of PySCF, and keeps those. Choose another folder with --out."
            )
    return stored


def _starts_otherwise(problem: Problem, stored: Stored) -> bool:
    entry = stored.get(problem.key)
    return bool(entry and problem.molecule.pyscf_solution and not has_same_start(entry, problem))


def _lost_error(folder: MeanFieldFolder) -> InputError:
    return InputError(
        f"{folder.path} is missing or incomplete. It holds the orbitals that the network "
        "corrects, and solving again may give another wave function. Restore it, or start a new "
        f"run from these parameters with `train --init {folder.path.parent}` and another --out."
    )


def inheritable(problems: Sequence[Problem], stored: Stored) -> Stored:
    """The mean fields that a fine-tuning inherits. A curve with new geometries is solved anew."""
    new = {one.curve for one in problems if one.key not in stored or one.molecule.pyscf_solution}
    return {
        one.key: entry
        for one in problems
        if one.curve not in new and str((entry := stored[one.key])["curve"]) == one.curve
    }


def solve_mean_fields(
    problems: Sequence[Problem],
    stored: Stored,
    folder: MeanFieldFolder | None = None,
    alone: bool = False,
) -> Stored:
    """Solves what is not stored, and returns the problems' entries.

    The geometries of a curve get one active space, even if some were stored with another. `folder`
    keeps each solution as soon as it is found. All processes use the first's, unless `alone`.
    """
    firsts = _one_for_each_key(problems)
    entries = {one.key: dict(stored.get(one.key) or labels_of(one)) for one in firsts}
    # A geometry that was trained from a user's own orbitals keeps them.
    free = [one for one in firsts if str(entries[one.key]["curve"]) == one.curve]
    if folder:
        wait_for_hosts()  # every process has read the folder before one writes to it
    if not _settled(free, entries):
        try:
            _solve(free, stored, entries, folder, (lambda x: x) if alone else from_first_host)
        except BaseException:
            if folder and any(map(_has_work, entries.values())):
                folder.save(entries)
            raise
    for entry in entries.values():
        entry.pop("first_half", None)
    if folder and entries:
        folder.save(entries)
    return entries


def _one_for_each_key(problems: Sequence[Problem]) -> list[Problem]:
    """One problem for each geometry, since the states of a molecule share one solution."""
    firsts: dict[str, Problem] = {}
    for one in problems:
        first = firsts.setdefault(one.key, one)
        if first is not one and not has_same_start(labels_of(first), one):
            raise InputError(
                f"{first.molecule.name!r} and {one.molecule.name!r} are one geometry with "
                "different solutions of PySCF, and a run keeps only one. Give each a run of its "
                "own."
            )
    return list(firsts.values())


def _settled(problems: list[Problem], entries: Stored) -> bool:
    """Whether all are solved, with one active space for each curve."""
    pairs = {(one.curve, space_in(entries[one.key])) for one in problems}
    return len(pairs) == len({curve for curve, space in pairs if space})


def _has_work(entry: Entry) -> bool:
    return "first_half" in entry or "space" in entry


def _solve(
    problems: list[Problem],
    stored: Stored,
    entries: Stored,
    folder: MeanFieldFolder | None,
    agree: Callable[[Any], Any],
) -> None:
    """Completes the `entries` of these problems."""

    def keep(one: Problem, fields: Entry) -> None:
        first = {k: v for k, v in entries[one.key].items() if k == "first_half"}
        entries[one.key] = labels_of(one) | first | fields
        if folder and folder.pacer.is_due():
            folder.save(entries)

    def first_half(one: Problem) -> Entry:
        return first_half_fields(one.first_half())

    def second_half(one: Problem) -> Entry:
        first = first_half_in(entries[one.key])
        return solution_fields(one, one.second_half(spaces[one], first), first.hartree_fock)

    new = [one for one in problems if not _has_work(entries[one.key])]
    if new:
        _log.info("Solving the mean field of %d molecule(s).", len(new))
    solve_each("mean field", first_half, new, [one.molecule for one in new], keep)
    spaces = _agreed_spaces(problems, stored | entries, agree)
    due = [one for one in problems if space_in(entries[one.key]) != spaces[one]]
    again = [one for one in due if "first_half" not in entries[one.key]]
    solve_each("mean field", first_half, again, [one.molecule for one in again], keep)
    curves = {one.curve: one for one in reversed(due) if spaces[one] != NO_SPACE}
    for one in list(reversed(curves.values()))[:_MOST_NAMED]:
        name = readable_name(one.molecule)
        _log.info("%s: CASSCF, with %d electrons in %d orbitals.", name, *spaces[one])
    solve_each("active space", second_half, due, [one.molecule for one in due], keep)
    for one in due:
        entry = entries[one.key]
        entry |= agree(solution_in(entry)._asdict())


def _agreed_spaces(
    problems: list[Problem], entries: Stored, agree: Callable[[Any], Any]
) -> dict[Problem, Space]:
    """Each problem's active space, shared along its curve. Stored geometries count too."""
    curves = defaultdict(list)
    for entry in entries.values():
        wanted = first_half_in(entry).ranking.wanted if "first_half" in entry else space_in(entry)
        curves[str(entry["curve"])].append(wanted)
    common = {curve: common_space(wanted) for curve, wanted in curves.items()}
    agreed = agree(np.array([common[one.curve] for one in problems])).tolist()
    return {one: Space(*space) for one, space in zip(problems, agreed, strict=True)}
