"""`mean_fields/`: the PySCF solutions that are part of a run's or evaluation's wave function.

While a job is set up, the folder also holds what has been found so far.
"""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.mean_field import given
from globe_ferminet.mean_field.determinant import Determinant
from globe_ferminet.mean_field.problem import FirstHalf, Problem, Solution
from globe_ferminet.mean_field.reference import Reference
from globe_ferminet.mean_field.states.casscf import Casscf
from globe_ferminet.mean_field.states.ci import Space
from globe_ferminet.mean_field.states.ranking import Ranking
from globe_ferminet.parallel.deadlines import Pacer
from globe_ferminet.parallel.hosts import is_writer
from globe_ferminet.storage.checkpoints import delete_checkpoints, load_checkpoint, save_checkpoint
from globe_ferminet.storage.folder import MEAN_FIELDS
from globe_ferminet.storage.shipped import locate

_SAME_SIGNATURE = 0.01  # hartree; a solution that is converged again differs by less

Entry = dict[str, Any]  # of one geometry: its labels, and a solution or a first half or both
Stored = dict[str, Entry]  # by `Problem.key`


def labels_of(problem: Problem) -> Entry:
    signature = given.signature(problem.molecule.pyscf_solution)
    return {"curve": problem.curve, "recipe": problem.recipe, "given": signature}


def has_same_start(entry: Entry, problem: Problem) -> bool:
    """Whether the entry began from the same user's PySCF solution as the problem, or both none."""
    own = given.signature(problem.molecule.pyscf_solution)
    if np.isnan(entry["given"]).any():  # not recorded, so only the active space can tell
        fits = problem.given_space in (None, space_in(entry))
        return fits and str(entry["curve"]) == problem.curve
    return _alike(own, entry["given"])


def _alike(signature: np.ndarray, other: Any) -> bool:
    return len(signature) == len(other) and np.allclose(signature, other, 0, _SAME_SIGNATURE)


def solution_fields(problem: Problem, solution: Solution, hartree_fock: float) -> Entry:
    space = solution.space(problem.mole) if isinstance(solution, Casscf) else Space(0, 0)
    return solution._asdict() | {"space": np.array(space), "hartree_fock": hartree_fock}


def space_in(entry: Entry) -> Space | None:
    """None if the entry has no solution yet."""
    return Space(*entry["space"].tolist()) if "space" in entry else None


def solution_in(entry: Entry) -> Solution:
    if "weights" in entry:
        return Casscf(*(entry[name] for name in Casscf._fields))
    return Determinant(entry["orbitals"], float(entry["energy"]))


def reference_in(entry: Entry, problem: Problem) -> Reference:
    return Reference.of(problem, solution_in(entry), float(entry["hartree_fock"]))


def first_half_fields(first: FirstHalf) -> Entry:
    orbitals, wanted, lowest = first.ranking
    ranking = {"ranked": orbitals, "wanted": np.array(wanted or ())}
    fields = first.determinant._asdict() | {"hartree_fock": first.hartree_fock} | ranking
    return {"first_half": fields | ({"lowest": lowest._asdict()} if lowest else {})}


def first_half_in(entry: Entry) -> FirstHalf:
    fields = entry["first_half"]
    wanted = Space(*fields["wanted"].tolist()) if len(fields["wanted"]) else None
    lowest = Casscf(**fields["lowest"]) if "lowest" in fields else None
    determinant = Determinant(fields["orbitals"], float(fields["energy"]))
    ranking = Ranking(fields["ranked"], wanted, lowest)
    return FirstHalf(determinant, float(fields["hartree_fock"]), ranking)


class MeanFieldFolder:
    def __init__(self, out: Path, hold: Callable[[], None] = lambda: None) -> None:
        """Reads the folder within `out`. `hold` makes and locks `out` before each write."""
        self.path, self._hold, self.pacer = locate(out) / MEAN_FIELDS, hold, Pacer()
        found = load_checkpoint(self.path)
        self.entries: Stored = found.tree() if found else {}
        # An evaluation's `fingerprint`, and the signatures of the solutions that it was given.
        self.owner: dict[str, Any] = found.record.get("owner", {}) if found else {}

    def claim(self, fingerprint: str, problems: Iterable[Problem]) -> None:
        starts = {one.key: labels_of(one)["given"].tolist() for one in problems}
        self.owner = {"fingerprint": fingerprint, "starts": starts}

    def was_asked_by(self, problems: Iterable[Problem]) -> bool:
        """False if its evaluation had one of these geometries with another solution of PySCF."""
        starts = self.owner.get("starts", {})
        known = (one for one in problems if one.key in starts)
        return all(_alike(labels_of(one)["given"], starts[one.key]) for one in known)

    def made_for(self, problems: Iterable[Problem]) -> Stored:
        """The entries left by an earlier attempt that solving these problems would reproduce."""
        found = ((one, self.entries[one.key]) for one in problems if one.key in self.entries)
        return {
            one.key: entry
            for one, entry in found
            if (str(entry["recipe"]), str(entry["curve"])) == (one.recipe, one.curve)
            and has_same_start(entry, one)
        }

    def save(self, entries: Stored) -> None:
        with self.pacer.saving():
            if is_writer():
                self._hold()
                save_checkpoint(self.path, {"owner": self.owner}, entries)
                delete_checkpoints(self.path, but=1)
