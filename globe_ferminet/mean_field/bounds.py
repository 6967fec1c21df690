"""Mean-field bounds that a molecule's energies must respect, whatever the network."""

import contextlib
import functools
import math
from typing import NamedTuple

from globe_ferminet.chemistry.elements import NUMBERS
from globe_ferminet.chemistry.molecule import Molecule, relabelled, with_pseudopotentials
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.correlated import detachment_energy
from globe_ferminet.mean_field.determinant import Determinant
from globe_ferminet.mean_field.reference import solve_reference
from globe_ferminet.structures.structure import Structure

_NEON = 10


class Bounds(NamedTuple):
    """In hartree. Each is NaN where it does not apply, or where its SCF does not converge."""

    hartree_fock: float = math.nan  # the ground state lies below this
    reference: float = math.nan  # the energy of the wave function that the network corrects
    detachment: float = math.nan  # an anion's states are bound up to this excitation energy


def bounds_of(structure: Structure) -> Bounds:
    name, found = structure.molecule.formula, Bounds(*structure.upper_bounds)
    molecule = relabelled(structure.molecule, name=name, state=0, pyscf_solution=None)
    with contextlib.suppress(InputError):
        if math.isnan(found.hartree_fock) and not structure.molecule.state:
            found = found._replace(hartree_fock=_determinant(molecule).energy)
        if molecule.charge < 0:
            found = found._replace(detachment=_detachment(molecule))
    return found


_determinant = functools.lru_cache(maxsize=256)(solve_reference)


@functools.lru_cache(maxsize=256)
def _detachment(molecule: Molecule) -> float:
    # Beyond neon, only an atom with a pseudopotential has room for diffuse functions.
    heavy = [symbol for symbol in molecule.symbols if NUMBERS[symbol] > _NEON]
    structure = _determinant(with_pseudopotentials(molecule, [*molecule.pseudopotentials, *heavy]))
    assert isinstance(structure.solution, Determinant)
    return detachment_energy(structure.mole, structure.solution, molecule.name)
