"""Notices a difference of energies whose reference wave functions have unequal active spaces.

A larger space recovers more correlation energy, so the errors of the two sides do not cancel.
"""

from collections.abc import Iterator, Sequence

from globe_ferminet.errors import Doubt
from globe_ferminet.reports.relative import final_energies
from globe_ferminet.reports.series import Series, by_formula, grouped


def imbalances(members: Sequence[Series]) -> list[str]:
    """Warnings for energies that are subtracted. A `Doubt` where one species has two spaces."""
    # A network without a reference wave function has chosen no space, so each is taken alone.
    return [text for rows in grouped(members, lambda s: s.network) for text in _imbalances(rows)]


def relative_imbalances(series: Sequence[Series]) -> dict[Series, list[str]]:
    """Those of each relative energy: they hold for all rows of its formula, and for their curve."""
    found: dict[Series, list[str]] = {}
    for group in by_formula(final_energies(series)):
        found |= dict.fromkeys(group, [f"relative energies: {text}" for text in imbalances(group)])
    return found


def _imbalances(rows: Sequence[Series]) -> Iterator[str]:
    species = grouped(rows, lambda entry: entry.molecule.species)
    unequal = [spaces for same in species if len(spaces := grouped(same, _space)) > 1]
    for first, second, *_ in unequal:
        yield Doubt(
            f"{_describe(first[0])} but {_describe(second[0])}, although they have one formula, "
            "charge and spin, so their difference is biased. Train them in one run, or give "
            "both runs the same system.active_space"
        )
    kinds = [grouped(kind, lambda s: s.path) for kind in grouped(rows, lambda s: bool(_space(s)))]
    if len(kinds) == 2 and not unequal:
        apart = [(a[0], b[0]) for a in kinds[0] for b in kinds[1] if a[0].path != b[0].path]
        for one, other in apart[:1]:
            yield (
                f"{_describe(one)} but {_describe(other)}, as separate runs chose, which may bias "
                "their difference. Train them in one run, or give each its system.active_space"
            )


def _space(entry: Series) -> tuple[int, int] | None:
    space = (entry.result or {}).get("active_space")
    return (space["electrons"], space["orbitals"]) if space else None


def _describe(entry: Series) -> str:
    space = _space(entry)
    chosen = f"an active space of {space[0]} electrons in {space[1]} orbitals" if space else ""
    return f"{entry.name} ({entry.run_name}) has {chosen or 'no active space'}"
