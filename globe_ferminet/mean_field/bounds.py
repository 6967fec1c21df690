"""What a mean field says that a molecule's exact energies must respect, for any network."""

import contextlib
import functools
import math
from typing import NamedTuple

from globe_ferminet.chemistry.elements import NUMBERS
from globe_ferminet.chemistry.molecule import Molecule, relabelled, with_pseudopotentials
from globe_ferminet.chemistry.structure import Structure
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.correlated import detachment_energy
from globe_ferminet.mean_field.guided_structure import GuidedStructure, guided_structure
from globe_ferminet.mean_field.solution import MeanFieldSettings, Solution

_NEON = 10


class Bounds(NamedTuple):
    """In hartree. Each is NaN where it does not apply, or where its SCF does not converge."""

    hartree_fock: float = math.nan  # the ground state lies below this
    reference: float = math.nan  # the energy of the wave function that the network corrects
    detachment: float = math.nan  # an anion is bound only up to so far above its ground state


def bounds_of(structure: Structure) -> Bounds:
    molecule, found = relabelled(structure.molecule, state=0, pyscf_solution=None), Bounds()
    if isinstance(structure, GuidedStructure):
        found = Bounds(structure.known_hartree_fock, structure.energy)
    with contextlib.suppress(InputError):
        if math.isnan(found.hartree_fock) and not structure.molecule.state:
            found = found._replace(hartree_fock=_determinant(_unnamed(molecule)).energy)
        if molecule.charge < 0:
            found = found._replace(detachment=_detachment(_unnamed(molecule)))
    return found


def _unnamed(molecule: Molecule) -> Molecule:
    return relabelled(molecule, name=molecule.formula)


@functools.lru_cache(maxsize=256)
def _determinant(molecule: Molecule) -> GuidedStructure:
    return guided_structure(molecule, MeanFieldSettings())


@functools.lru_cache(maxsize=256)
def _detachment(molecule: Molecule) -> float:
    # Beyond neon, only an atom with a pseudopotential has room for diffuse functions.
    heavy = [symbol for symbol in molecule.symbols if NUMBERS[symbol] > _NEON]
    structure = _determinant(with_pseudopotentials(molecule, [*molecule.pseudopotentials, *heavy]))
    assert isinstance(structure.solution, Solution)
    return detachment_energy(structure.mole, structure.solution, molecule.name)
