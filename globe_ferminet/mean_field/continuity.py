"""Notices where the lowest mean field changes from one solution to another along a curve."""

import numpy as np
from scipy import linalg

from globe_ferminet.chemistry.neighbours import deformation, overlay
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.guided_structure import GuidedStructure
from globe_ferminet.mean_field.solution import Solution

_NEARBY = 0.25  # of `deformation`
_PURE = 1e-3  # of ⟨S²⟩
_DISTINCT = 1e-4  # hartree
_KEPT = 0.5  # the least overlap of an orbital with its former self


def jumps_between(first: GuidedStructure, second: GuidedStructure) -> bool:
    """Whether one's solution, followed to the other geometry, swaps an orbital or ends too high."""
    if deformation(first.molecule, second.molecule) > _NEARBY:
        return False
    if not (isinstance(first.solution, Solution) and isinstance(second.solution, Solution)):
        return False  # an active space holds both sides of a crossing
    # Parted spins join by themselves as a bond shortens, but joined ones would stay on a saddle.
    end, start = sorted([first, second], key=lambda one: one.spin_excess)
    if not (start.mean_field.restricted or start.molecule.spin or start.spin_excess > _PURE):
        return False  # two closed shells would have parted their spins before they crossed
    followed = start.moved_to(overlay(start, end).pull_back(end.coords))
    assert isinstance(followed, GuidedStructure)
    try:
        solution = followed.solution
    except InputError:  # the first solution does not reach so far
        return True
    assert isinstance(solution, Solution) and isinstance(start.solution, Solution)
    overlaps = start.solution.orbitals.swapaxes(1, 2) @ followed.mole.intor("int1e_ovlp")
    blocks = zip(overlaps @ solution.orbitals, start.molecule.electrons, strict=True)
    kept = np.concatenate([linalg.svdvals(block[:n, :n]) for block, n in blocks])
    return bool(kept.min() < _KEPT or abs(solution.energy - end.energy) > _DISTINCT)
