"""The molecule as the user gives it, checked once."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS, atomic_number, mass_of
from globe_ferminet.chemistry.pseudopotentials import core_electrons
from globe_ferminet.errors import InputError

MAX_ELECTRONS = 500
MAX_MOLECULES = 20_000
MIN_SEPARATION = 1e-2  # bohr
MAX_EXTENT = 1e4  # bohr; float32 resolves only 1e-3 bohr out there
BOHR_PER_UNIT = {"bohr": 1.0, "angstrom": 1 / BOHR_IN_ANGSTROM}
LOWEST_SPIN = "lowest spin"  # the source of a spin that nothing states
_SOURCES = ("charge_source", "spin_source", "input_units", "units_source")


def distance_matrix(coords: np.ndarray) -> np.ndarray:
    return np.linalg.norm(coords[:, None] - coords[None], axis=-1)


@dataclasses.dataclass(frozen=True, init=False)
class Molecule:
    """Nuclei, charge and spin.

    Args:
        symbols: element symbols or atomic numbers, H to Ar.
        coords: one (x, y, z) per atom. Stored in bohr.
        charge: net charge.
        spin: N_up - N_down. By default an atom or atomic ion takes its ground state, and a
            molecule the lowest spin.
        name: labels the results. By default the formula, with the charge.
        units: of `coords`, "bohr" or "angstrom", in any letter case.
        masses: in daltons, for frequencies. By default those of the commonest isotopes, or of
            the symbols D and T.
        frozen: the atoms that `relax` holds, counted from 0.
    """

    symbols: tuple[str, ...]
    coords: tuple[tuple[float, float, float], ...]
    charge: int
    spin: int
    name: str
    pseudopotentials: tuple[str, ...] = dataclasses.field(repr=False)  # elements that have one
    state: int = dataclasses.field(repr=False)  # among those of its spin, from 0 for the lowest
    pyscf_solution: Any = dataclasses.field(compare=False, repr=False)  # to start a guide from
    # No wave function depends on the fields below, so they do not count in a comparison.
    masses: tuple[float, ...] = dataclasses.field(compare=False, repr=False)
    frozen: tuple[int, ...] = dataclasses.field(compare=False, repr=False)
    # What else its input asks of a relaxation, which `relax` refuses
    constraint: str = dataclasses.field(compare=False, repr=False)
    charge_source: str = dataclasses.field(compare=False, repr=False)
    spin_source: str = dataclasses.field(compare=False, repr=False)
    input_units: str = dataclasses.field(compare=False, repr=False)
    units_source: str = dataclasses.field(compare=False, repr=False)
    input_warnings: tuple[str, ...] = dataclasses.field(compare=False, repr=False)

    def __init__(
        self,
        symbols: Sequence[str | float],
        coords: Sequence[Sequence[float]] | np.ndarray,
        charge: int = 0,
        spin: int | None = None,
        *,
        name: str | None = None,
        units: str = "bohr",
        masses: Sequence[float] | np.ndarray | None = None,
        frozen: Iterable[int] = (),
    ) -> None:
        if isinstance(symbols, str):
            raise InputError(f"Give the symbols as a list, such as ['Li', 'H'], not {symbols!r}.")
        numbers = [atomic_number(symbol) for symbol in symbols]
        if not numbers:
            raise InputError("A molecule needs at least one atom.")
        charge = _whole_number(charge, "charge")
        count = _electron_count(numbers, charge)
        spin, source = _checked_spin(spin, count, lone_atom=len(numbers) == 1)
        units = checked_units(units)
        positions = _checked_coords(coords, len(numbers), units)
        vars(self).update(
            symbols=tuple(ELEMENTS[number].symbol for number in numbers),
            coords=tuple(map(tuple, positions.tolist())),
            charge=charge,
            spin=spin,
            pseudopotentials=(),
            state=0,
            pyscf_solution=None,
            masses=_checked_masses(masses, symbols),
            frozen=_checked_frozen(frozen, len(numbers)),
            constraint="",
            charge_source="given" if charge else "default",
            spin_source=source,
            input_units=units,
            units_source="given",
            input_warnings=(),
        )
        vars(self).update(name=str(name) if name else self.formula + "+" * charge + "-" * -charge)

    @property
    def numbers(self) -> np.ndarray:
        return np.array([atomic_number(symbol) for symbol in self.symbols])

    @property
    def core_electrons(self) -> np.ndarray:
        """How many a pseudopotential replaces on each atom."""
        replaced = [symbol in self.pseudopotentials for symbol in self.symbols]
        return np.array([*map(core_electrons, self.numbers)]) * replaced

    @property
    def electrons(self) -> tuple[int, int]:
        """(N_up, N_down), without the cores that pseudopotentials replace."""
        count = int(np.sum(self.numbers - self.core_electrons)) - self.charge
        return (count + self.spin) // 2, (count - self.spin) // 2

    @property
    def formula(self) -> str:
        """The formula in Hill order."""
        counts = Counter(self.symbols)
        first = ("C", "H") if "C" in counts else ()
        order = sorted(counts, key=lambda symbol: (symbol not in first, symbol))
        return "".join(f"{s}{counts[s] if counts[s] > 1 else ''}" for s in order)

    @property
    def species(self) -> tuple[str, int, int]:
        """What all its geometries share: the formula, the charge and the spin."""
        return self.formula, self.charge, self.spin

    def to_json(self) -> dict[str, Any]:
        return {
            "name": self.name,
            "formula": self.formula,
            "charge": self.charge,
            "spin": self.spin,
            "state": self.state,
            **{key: getattr(self, key) for key in _SOURCES},
            "input_warnings": list(self.input_warnings),
            "electrons": list(self.electrons),
            "pseudopotentials": list(self.pseudopotentials),
            "symbols": list(self.symbols),
            "masses": list(self.masses),
            "frozen": list(self.frozen),
            "coords_bohr": [list(position) for position in self.coords],
        }


def molecule_from_json(record: dict[str, Any]) -> Molecule:
    molecule = Molecule(record["symbols"], record["coords_bohr"], record["charge"], record["spin"])
    molecule = with_pseudopotentials(molecule, record["pseudopotentials"])
    labels = {key: record[key] for key in ("name", "state", *_SOURCES)}
    lists = {key: tuple(record[key]) for key in ("input_warnings", "masses", "frozen")}
    return relabelled(molecule, **labels, **lists)


def charge_and_spin(molecule: Molecule) -> str:
    """The charge and spin as text for people, with where they came from."""
    shared = molecule.charge_source == molecule.spin_source
    source = "" if shared else f" ({molecule.charge_source})"
    return f"charge {molecule.charge}{source}, spin {molecule.spin} ({molecule.spin_source})"


def with_pseudopotentials(molecule: Molecule, elements: Iterable[str]) -> Molecule:
    """A copy in which those of its elements that are listed have a pseudopotential."""
    chosen = sorted(set(elements) & set(molecule.symbols), key=atomic_number)
    return relabelled(molecule, pseudopotentials=tuple(chosen))


def moved(molecule: Molecule, coords: np.ndarray) -> Molecule:
    """A copy at other coordinates, in bohr."""
    return relabelled(molecule, coords=tuple(map(tuple, coords.tolist())))


def relabelled(molecule: Molecule, **labels: Any) -> Molecule:
    """A copy with another `name`, or other sources."""
    copy = object.__new__(Molecule)
    vars(copy).update(vars(molecule) | labels)
    return copy


def molecule_set(molecules: Iterable[Molecule]) -> list[Molecule]:
    """Checks the size of a set, and numbers the molecules that share a name."""
    members = list(molecules)
    if not members:
        raise InputError("There are no molecules. Give geometry files or set system.molecules.")
    if len(members) > MAX_MOLECULES:
        raise too_many_error()
    taken = Counter(molecule.name for molecule in members)
    shared = {name for name, count in taken.items() if count > 1}
    last: Counter[str] = Counter()
    for index, molecule in enumerate(members):
        if molecule.name in shared:
            name = molecule.name
            while name in taken:
                last[molecule.name] += 1
                name = f"{molecule.name}-{last[molecule.name]}"
            taken[name] = 1
            members[index] = relabelled(molecule, name=name)
    return members


def too_many_error() -> InputError:
    return InputError(f"There are more than the limit of {MAX_MOLECULES} molecules. Split the set.")


def spin_fits(spin: int, electrons: int) -> bool:
    return abs(spin) <= electrons and (electrons - spin) % 2 == 0


def checked_units(units: str) -> str:
    name = str(units).strip().lower().removesuffix("s")
    if name not in BOHR_PER_UNIT:
        raise InputError(f"Unknown units {units!r}. Give the lengths in 'bohr' or 'angstrom'.")
    return name


def _whole_number(value: Any, what: str) -> int:
    try:
        if not isinstance(value, str) and value == int(value):
            return int(value)
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"The {what} must be a whole number, not {value!r}.")


def _electron_count(numbers: list[int], charge: int) -> int:
    count = sum(numbers) - charge
    if count < 1:
        raise InputError(f"Charge {charge:+d} leaves no electrons. Use at most {sum(numbers) - 1}.")
    if max(count, len(numbers)) > MAX_ELECTRONS:
        raise InputError(
            f"{count} electrons on {len(numbers)} atoms; the limit is {MAX_ELECTRONS} of either. "
            "Use a smaller molecule."
        )
    if count > (room := _capacity(numbers)):
        raise InputError(
            f"Charge {charge:+d} is impossible: these nuclei cannot hold more than {room} "
            "electrons. Correct the charge."
        )
    return count


def _capacity(numbers: list[int]) -> int:
    """Every shell up to each atom's valence shell filled, and one electron beyond."""
    return sum(2 if number <= 2 else 10 if number <= 10 else 18 for number in numbers) + 1


def _checked_spin(spin: int | None, count: int, lone_atom: bool) -> tuple[int, str]:
    if spin is None:
        if lone_atom and count in ELEMENTS:
            return ELEMENTS[count].unpaired, "atomic ground state"
        return count % 2, LOWEST_SPIN
    spin = _whole_number(spin, "spin")
    if not spin_fits(spin, count):
        raise InputError(
            f"Spin {spin} is impossible with {count} electrons. Spin is N_up - N_down (the "
            f"multiplicity minus 1), so it must be {'odd' if count % 2 else 'even'} and at most "
            f"{count}. Correct the spin or the charge."
        )
    return spin, "given"


def _checked_masses(masses: ArrayLike | None, symbols: Sequence[str | float]) -> tuple[float, ...]:
    values = _numbers([*map(mass_of, symbols)] if masses is None else masses)
    if values.shape != (len(symbols),) or not np.all((values > 0) & np.isfinite(values)):
        raise InputError(f"Give one positive mass in daltons for each of the {len(symbols)} atoms.")
    return tuple(values.tolist())


def _checked_frozen(frozen: Iterable[int], atoms: int) -> tuple[int, ...]:
    held = sorted({_whole_number(atom, "index of a frozen atom") for atom in frozen})
    if not set(held) <= set(range(atoms)):
        raise InputError(f"A frozen atom is not among the {atoms} atoms. Correct its index.")
    return tuple(held)


def _numbers(values: ArrayLike) -> np.ndarray:
    """Empty, if they are no numbers."""
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)


def _checked_coords(coords: ArrayLike, atoms: int, units: str) -> np.ndarray:
    positions = _numbers(coords)
    if positions.shape != (atoms, 3):
        raise InputError(f"Give three numbers (x, y, z) for each of the {atoms} atoms.")
    if not (finite := np.isfinite(positions).all(axis=1)).all():
        raise InputError(f"Atom {np.argmin(finite) + 1} has a non-finite coordinate. Correct it.")
    with np.errstate(over="ignore", invalid="ignore"):
        positions = positions * BOHR_PER_UNIT[units]
        distances = distance_matrix(positions)
    if not distances.max() <= MAX_EXTENT:
        raise InputError(f"Atoms lie over {MAX_EXTENT:g} bohr apart. Check the numbers and units.")
    if (close := np.argwhere(np.triu(distances < MIN_SEPARATION, 1))).size:
        first, second = close[0] + 1
        raise InputError(f"Atoms {first} and {second} coincide. Move or remove one of them.")
    return positions
