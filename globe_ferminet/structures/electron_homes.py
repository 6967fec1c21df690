"""The atoms on which the electrons of localised orbitals start.

Electrons cannot hop between distant atoms, so each atom must start with its charge and its spin.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Float, Int

from globe_ferminet.chemistry.elements import ELEMENTS
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.structures.frame import on_grid
from globe_ferminet.structures.orbitals import Orbital

# Rough energies in eV, which only rank the ways to share the electrons of a bond.
_HARDNESS, _NEXT_SHELL, _TIE = 16.0, 30.0, 1e-6


def home_atoms(
    numbers: Int[np.ndarray, " M"],
    charges: Int[np.ndarray, " M"],
    coords: Float[np.ndarray, "M 3"],
    orbitals: Sequence[Orbital],
) -> Int[np.ndarray, "2 orbitals"]:
    """A bond gives one electron to each atom, and spins alternate along a nearest-neighbour path.

    In ions and at high spin, electrons then cross their bonds while that lowers the atoms' energy.
    """
    distances = on_grid(distance_matrix(coords))
    steps, atom = {0: 0}, 0
    for step in range(1, len(coords)):
        distances[:, atom] = np.inf
        atom = int(np.argmin(distances[atom]))
        steps[atom] = step
    homes = np.array([sorted(o.atoms, key=lambda a: steps[a] % 2) for o in orbitals]).T
    if all(orbital.occupation == 2 for orbital in orbitals):
        return homes

    occupied = np.array([[orbital.up, orbital.down] for orbital in orbitals]).T
    ionisation = np.array([ELEMENTS[number].ionisation for number in numbers])
    room = np.select([numbers <= 2, numbers <= 10], [1, 5], 9) - (numbers - charges) // 2

    def energy(homes: np.ndarray) -> float:
        counts = np.array([np.bincount(homes[s, occupied[s]], None, len(numbers)) for s in (0, 1)])
        net = charges - counts.sum(axis=0)
        charging = ionisation * net + _HARDNESS * net * (net - 1) / 2
        return float(charging.sum() + _NEXT_SHELL * np.maximum(counts - room, 0).sum())

    def crossed(spin: int, slot: int) -> np.ndarray:
        other = homes.copy()
        other[spin, slot] = sum(orbitals[slot].atoms) - homes[spin, slot]
        return other

    while True:
        best = min((crossed(*one) for one in np.argwhere(occupied)), key=energy)
        if energy(best) > energy(homes) - _TIE:
            return homes
        homes = best
