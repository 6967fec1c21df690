"""A set with excited states lists each molecule once for each state, the lowest first."""

from collections.abc import Iterable, Sequence

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule, molecule_set, relabelled


def with_states(molecules: Sequence[Molecule], count: int) -> list[Molecule]:
    """The lowest state keeps the molecule's name."""
    return molecule_set(
        relabelled(m, state=state, name=f"{readable_name(m)} state {state}" if state else m.name)
        for m in molecules
        for state in range(count)
    )


def lowest_states(molecules: Sequence[Molecule]) -> list[Molecule]:
    """Undoes `with_states`. An excited state that is listed alone stands for its molecule."""
    return [
        relabelled(m, state=0)
        for before, m in zip([None, *molecules], molecules, strict=False)
        if not (before and before.state < m.state and before.coords == m.coords)
    ]


def state_count(molecules: Iterable[Molecule]) -> int:
    return len({molecule.state for molecule in molecules})
