"""The active space that a job asks for, whether it fits, and the one that a curve shares."""

import dataclasses
import re
from collections.abc import Iterable

from pyscf import gto

from globe_ferminet.constraints import Count
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.states.ci import Space

MOST_ORBITALS = 10  # ψ holds every determinant of the space, and these give 63,504
NO_SPACE = Space(0, 0)
CANDIDATES = 8  # the orbitals among which an automatic space is usually sought


@dataclasses.dataclass(frozen=True)
class StateSettings:
    """The keys of the `system` section that choose the reference wave function's determinants."""

    states: Count = 0  # 0, as in FermiNet, is the ground state alone
    active_space: str = "auto"

    @property
    def count(self) -> int:
        return max(self.states, 1)

    @property
    def given_space(self) -> Space | None:
        """The active space that the key fixes, or None if `rank_orbitals` is to choose it."""
        text = self.active_space.strip().lower()
        if text in ("auto", "each"):
            return None
        if text == "none":
            return NO_SPACE
        if found := re.fullmatch(r"(?:cas)?\(?\s*(\d+)e?\s*[,\s]\s*(\d+)o?\s*\)?", text):
            return Space(*map(int, found.groups()))
        raise InputError(
            f"system.active_space is {self.active_space!r}. Give the electrons and the orbitals, "
            "as in 6,6, or choose one of auto, each and none."
        )


def refuse_unfit_space(mol: gto.Mole, space: Space, states: int, name: str) -> None:
    if space == NO_SPACE:
        raise InputError(
            f"No active space of up to {MOST_ORBITALS} orbitals holds the {states} lowest states "
            f"of {name!r}. Ask for fewer states, or give a CASSCF of your own."
        )
    up, down = space.by_spin(abs(mol.spin))
    core = min(mol.nelec) - down
    fits = up + down == space.electrons and min(core, down) >= 0 and 0 < up <= space.orbitals
    if not (fits and space.orbitals <= (most := min(MOST_ORBITALS, mol.nao - core))):
        raise InputError(
            f"{name!r} cannot have {space.electrons} active electrons in {space.orbitals} "
            f"orbitals. Take its {abs(mol.spin)} unpaired electrons and some of its "
            f"{min(mol.nelec)} pairs, in at most {MOST_ORBITALS if not fits else most} orbitals, "
            "or set system.active_space=auto."
        )
    if (room := space.states(abs(mol.spin))) < states:
        raise InputError(
            f"An active space of {space.electrons} electrons in {space.orbitals} orbitals holds "
            f"only {room} state(s) of {name!r}. Ask for fewer states, or give a larger "
            "system.active_space."
        )


def common_space(wanted: Iterable[Space | None]) -> Space:
    """One space for all geometries of a curve."""
    listed = list(wanted)
    spaces = [space for space in listed if space and space.orbitals]
    if None in listed or not spaces:
        return NO_SPACE
    electrons = max(space.electrons for space in spaces)
    orbitals = max(space.orbitals + (electrons - space.electrons) // 2 for space in spaces)
    largest = max(spaces, key=lambda space: space.orbitals)
    return Space(electrons, orbitals) if orbitals <= CANDIDATES else largest
