"""Facts about the elements from hydrogen to argon."""

import re
from typing import NamedTuple

from ase.data import atomic_masses_common

from globe_ferminet.errors import InputError

BOHR_IN_ANGSTROM = 0.529177210903  # CODATA 2018


class Element(NamedTuple):
    symbol: str
    name: str
    valency: int  # Gao & Günnemann 2023; lone pairs count as cores
    unpaired: int  # in the ground state of the atom
    radius: float  # covalent, angstrom; only for the checks of files
    ionisation: float  # first ionisation energy, eV; only ranks orbitals

    @property
    def cores(self) -> int:
        return (NUMBERS[self.symbol] - self.valency) // 2


ELEMENTS = dict(
    enumerate(
        [
            Element("H", "hydrogen", 1, 1, 0.37, 13.6),
            Element("He", "helium", 0, 0, 0.32, 24.6),
            Element("Li", "lithium", 1, 1, 1.34, 5.4),
            Element("Be", "beryllium", 2, 0, 0.90, 9.3),
            Element("B", "boron", 3, 1, 0.82, 8.3),
            Element("C", "carbon", 4, 2, 0.77, 11.3),
            Element("N", "nitrogen", 3, 3, 0.75, 14.5),
            Element("O", "oxygen", 2, 2, 0.73, 13.6),
            Element("F", "fluorine", 1, 1, 0.71, 17.4),
            Element("Ne", "neon", 0, 0, 0.69, 21.6),
            Element("Na", "sodium", 1, 1, 1.54, 5.1),
            Element("Mg", "magnesium", 2, 0, 1.30, 7.6),
            Element("Al", "aluminium", 3, 1, 1.18, 6.0),
            Element("Si", "silicon", 4, 2, 1.11, 8.2),
            Element("P", "phosphorus", 3, 3, 1.06, 10.5),
            Element("S", "sulfur", 2, 2, 1.02, 10.4),
            Element("Cl", "chlorine", 1, 1, 0.99, 13.0),
            Element("Ar", "argon", 0, 0, 0.97, 15.8),
        ],
        start=1,
    )
)
NUMBERS = {element.symbol: number for number, element in ELEMENTS.items()}
HEAVIEST = max(ELEMENTS)

_SPELLINGS = (
    {element.symbol.lower(): number for number, element in ELEMENTS.items()}
    | {element.name: number for number, element in ELEMENTS.items()}
    | {str(number): number for number in ELEMENTS}
    | {"d": 1, "t": 1, "aluminum": 13, "sulphur": 16}
)
# ORCA's He:, Psi4's @He and Gh(He), Gaussian's He-Bq, NWChem's bqHe, PySCF's X-He, and dummies.
_GHOST = re.compile(
    r"^@|:$|ghost|dummy|^(?:bq|gh)[a-z]{0,2}(?![a-z])|(?<![a-z])(?:bq|gh)(?![a-z])"
    r"|^(?:xx?|q|du|da|lp)(?![a-z])|^0$",
    re.I,
)


def is_ghost(label: str) -> bool:
    return bool(_GHOST.search(label))


def ghost_error(label: str) -> InputError:
    return InputError(
        f"{label!r} is a ghost or dummy atom, which has no nucleus. Remove it: a neural wave "
        "function has no basis set, and needs no counterpoise correction."
    )


def mass_of(element: str | float, mass_number: int = 0) -> float:
    """In daltons. Without a mass number, the commonest isotope's, unless the symbol is D or T."""
    number = atomic_number(element)
    if not (mass_number := mass_number or {"d": 2, "t": 3}.get(str(element).strip().lower(), 0)):
        return float(atomic_masses_common[number])
    from rdkit import Chem

    if 0 < mass_number < 100 and (
        mass := Chem.GetPeriodicTable().GetMassForIsotope(number, mass_number)
    ):
        return mass
    raise InputError(f"{ELEMENTS[number].name} has no isotope {mass_number}. Correct it.")


def is_element(word: str) -> bool:
    return word.lower() in _SPELLINGS


def atomic_number(element: str | float) -> int:
    """The atomic number for a symbol in any letter case, a name or a whole number."""
    word = str(element).strip()
    if number := _SPELLINGS.get(word.lower()) or _SPELLINGS.get(re.sub(r"(?<=\d)\.0*$", "", word)):
        return number
    if is_ghost(word):
        raise ghost_error(word)
    raise InputError(
        f"{word!r} is not an element from H to Ar. Heavier elements are not supported: correct "
        "the symbol or remove the atom."
    )
