"""Localised orbitals and their occupations, for any charge and spin."""

import dataclasses

import numpy as np

from globe_ferminet.chemistry.elements import ELEMENTS
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.errors import InputError
from globe_ferminet.structures.bonds import SELF_BOND_LENGTH, find_bonds

MAX_MULTIPLICITY = 12  # neutral molecules of lowest spin need 4
CORE_TYPES = [(z, j) for z, element in ELEMENTS.items() for j in range(1, element.cores + 1)]
ORBITAL_TYPES = MAX_MULTIPLICITY + len(CORE_TYPES)

# Rough energies in eV. They only rank the orbitals that gain or lose an electron.
_SIGMA_BOND, _PI_BOND, _SELF_BOND, _INNER_SHELL, _PER_RANK, _CHARGING = 3, -1, -0.5, 100, -0.02, 12


@dataclasses.dataclass
class Orbital:
    atoms: tuple[int, int]  # it sits midway between them; equal for cores and self bonds
    core: bool
    rank: int  # the number of a core on its atom, or the multiplicity of a bond
    up: bool = True
    down: bool = True

    @property
    def occupation(self) -> int:
        return self.up + self.down

    def position(self, coords: np.ndarray) -> np.ndarray:
        return coords[list(self.atoms)].mean(axis=0)

    def type_index(self, numbers: np.ndarray) -> int:
        """The row of this orbital's type in Globe's tables."""
        if self.core:
            return MAX_MULTIPLICITY + CORE_TYPES.index((numbers[self.atoms[0]], self.rank))
        return self.rank - 1


def localise(numbers: np.ndarray, coords: np.ndarray, charge: int, spin: int) -> list[Orbital]:
    """Cores atom by atom, then bonds in the order picked, then any added for charge or spin."""
    elements = [ELEMENTS[number] for number in numbers]
    orbitals = [
        Orbital((atom, atom), True, rank + 1)
        for atom, element in enumerate(elements)
        for rank in range(element.cores)
    ]
    for bond in find_bonds(np.array([element.valency for element in elements]), coords):
        orbitals.append(Orbital(bond.atoms, False, bond.multiplicity, down=bond.electrons == 2))
    filling = _Filling(numbers, coords, orbitals)
    for _ in range(abs(charge)):
        filling.remove_electron() if charge > 0 else filling.add_electron()
    filling.set_spin(spin)
    _separate_twins(orbitals, coords)
    return orbitals


def fragments(coords: np.ndarray) -> np.ndarray:
    """A label per atom, shared by atoms that a chain of possible bonds connects."""
    near = distance_matrix(coords) < SELF_BOND_LENGTH
    labels = np.arange(len(coords))
    while ((merged := np.where(near, labels, len(labels)).min(axis=1)) != labels).any():
        labels = merged
    return labels


class _Filling:
    """Edits the neutral orbitals one electron at a time. Single electrons are up until the end."""

    def __init__(self, numbers: np.ndarray, coords: np.ndarray, orbitals: list[Orbital]) -> None:
        self.numbers, self.orbitals = numbers, orbitals
        self.labels = fragments(coords)
        self.fragment_charge = np.zeros(len(numbers))

    def fragment(self, orbital: Orbital) -> int:
        return self.labels[orbital.atoms[0]]

    def binding(self, orbital: Orbital) -> float:
        first, second = self.numbers[list(orbital.atoms)]
        energy = (ELEMENTS[first].ionisation + ELEMENTS[second].ionisation) / 2
        if orbital.core:
            energy += _INNER_SHELL * (_shell(first) - _shell(2 * orbital.rank))
        elif orbital.atoms[0] == orbital.atoms[1]:
            energy += _SELF_BOND
        else:
            energy += _SIGMA_BOND if orbital.rank == 1 else _PI_BOND
        charging = _CHARGING * self.fragment_charge[self.fragment(orbital)]
        return energy + _PER_RANK * orbital.rank + charging

    def with_occupation(self, occupation: int) -> list[Orbital]:
        """Last picked first, so that ties go to the longest bond."""
        return [orbital for orbital in self.orbitals[::-1] if orbital.occupation == occupation]

    def remove_electron(self) -> None:
        singles = self.with_occupation(1)
        radicals = {self.fragment(orbital) for orbital in singles}
        pairs = [o for o in self.with_occupation(2) if self.fragment(o) not in radicals]
        loosest = min(singles + pairs, key=self.binding)
        self.fragment_charge[self.fragment(loosest)] += 1
        if loosest.down:
            loosest.down = False
        else:
            self.orbitals.remove(loosest)

    def add_electron(self) -> None:
        if singles := self.with_occupation(1):
            site = max(singles, key=self.binding)
            site.down = True
        else:
            site = min(self.with_occupation(2), key=self.binding)
            self.open_orbital_above(site)
        self.fragment_charge[self.fragment(site)] -= 1

    def open_orbital_above(self, site: Orbital) -> None:
        ranks = [o.rank for o in self.orbitals if o.atoms == site.atoms and not o.core]
        self.orbitals.append(Orbital(site.atoms, False, max(ranks, default=0) + 1, down=False))

    def set_spin(self, spin: int) -> None:
        while len(self.with_occupation(1)) < abs(spin):
            loosest = min(self.with_occupation(2), key=self.binding)
            loosest.down = False
            self.open_orbital_above(loosest)
        # Surplus singles lie on distant fragments, and pair up across them.
        singles = sorted(self.with_occupation(1), key=lambda orbital: orbital.atoms)
        for orbital in singles[1::2][: (len(singles) - abs(spin)) // 2]:
            orbital.up, orbital.down = False, True
        if spin < 0:
            for orbital in singles:
                orbital.up, orbital.down = orbital.down, orbital.up


def _shell(electrons: int) -> int:
    return 1 if electrons <= 2 else 2 if electrons <= 10 else 3


def _separate_twins(orbitals: list[Orbital], coords: np.ndarray) -> None:
    """Two orbitals of one type in one place would be equal columns of every determinant."""
    bonds = [orbital for orbital in orbitals if not orbital.core]
    close = distance_matrix(np.reshape([o.position(coords) for o in bonds], (-1, 3))) < 0.05
    for index, orbital in enumerate(bonds):
        taken = {bonds[other].rank for other in np.flatnonzero(close[index, :index])}
        while orbital.rank in taken:
            orbital.rank += 1
        if orbital.rank > MAX_MULTIPLICITY:
            raise InputError(
                f"This charge and spin need more than {MAX_MULTIPLICITY} valence orbitals in one "
                "place. Use a lower spin or a less negative charge."
            )
