"""Energies relative to the lowest of their formula, and to their reference."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from globe_ferminet.reports.series import Energy, Series, by_formula

MILLIHARTREE = 1e3  # per hartree
KCAL_PER_MOL = 627.5094740631  # per hartree, CODATA 2018


class Relative(NamedTuple):
    energy: Energy  # exactly zero for the lowest itself
    lowest: Series


def final_energies(series: Iterable[Series]) -> dict[Series, Energy]:
    return {entry: energy for entry in series if (energy := entry.energy)}


def difference(entry: Series, other: Series) -> Energy:
    """One final energy less another: by correlated sampling, where that has the smaller error."""
    energies = final_energies([entry, other])
    routes = [energies[entry].above(energies[other])]
    if gaps := _correlated_gaps([entry, other]):
        # Both may share walkers, so only the plain sum bounds the error. The origin's is zero.
        first, second = gaps[entry], gaps[other]
        routes.append(Energy(first.value - second.value, first.error + second.error))
    return min(routes, key=lambda gap: gap.error)


def on_one_scale(group: Sequence[Series]) -> dict[Series, Energy]:
    """The energies of one formula, up to a constant.

    Correlated errors grow along a chain of geometries, so each energy takes the more precise of
    its two routes from the chain's origin.
    """
    energies, gaps = final_energies(group), _correlated_gaps(group)
    if not gaps:
        return energies
    origin = min(gaps, key=lambda entry: gaps[entry].error)
    return {s: Energy(0.0, 0.0) if s is origin else difference(s, origin) for s in group}


def above_lowest(series: Iterable[Series]) -> dict[Series, Relative]:
    """Leaves out each energy that has nothing to be compared with."""
    relative = {}
    for group in by_formula(final_energies(series)):
        lowest = min(group, key=on_one_scale(group).__getitem__)
        for entry in group if len(group) > 1 else []:
            gap = Energy(0.0, 0.0) if entry is lowest else difference(entry, lowest)
            relative[entry] = Relative(gap, lowest)
    return relative


def _correlated_gaps(group: Sequence[Series]) -> dict[Series, Energy]:
    """Above their common origin, if one evaluation has linked them all."""
    results = {s: s.result for s in group if s.result and "relative_to" in s.result}
    origins = {(s.path, result["relative_to"]) for s, result in results.items()}
    if len(results) < len(group) or len(origins) > 1:
        return {}
    return {s: Energy(r["relative_energy"], r["relative_energy_error"]) for s, r in results.items()}


def above_reference(series: Iterable[Series]) -> dict[Series, Energy]:
    return {
        entry: energy.above(Energy(entry.reference.energy, entry.reference.uncertainty))
        for entry, energy in final_energies(series).items()
        if entry.reference
    }
