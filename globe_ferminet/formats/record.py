"""What a file says about one molecule, and where it says it."""

import contextlib
import dataclasses
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from globe_ferminet.chemistry.elements import atomic_number, ghost_error, is_ghost, mass_of
from globe_ferminet.errors import InputError

LABEL = re.compile(r"([a-z]+)(?:[\d_(:.*+-]\S*)?|(\d+)(?:\.0*)?", re.I)


class Stated(NamedTuple):
    value: Any
    source: str


@dataclasses.dataclass
class Record:
    """Filled by a reader. `stated` may hold "charge", "spin" (N_up - N_down) and "units"."""

    line: int = 1
    numbers: list[int] = dataclasses.field(default_factory=list)
    coords: list[list[float]] = dataclasses.field(default_factory=list)
    masses: list[float] = dataclasses.field(default_factory=list)
    frozen: set[int] = dataclasses.field(default_factory=set)
    constraint: str = ""  # as in `Molecule`
    stated: dict[str, Stated] = dataclasses.field(default_factory=dict)
    name: str | None = None
    title: str | None = None  # names the molecule if its file holds several
    doubts: list[str] = dataclasses.field(default_factory=list)
    hints: dict[str, str] = dataclasses.field(default_factory=dict)  # doubts, if a value stays open
    questions: dict[str, str] = dataclasses.field(default_factory=dict)  # errors, if it does
    bonds_unknown: bool = False  # in a format that often leaves out hydrogens and charges
    spin_is_multiplicity: bool = False  # what the key `spin` means here
    has_spin_key: bool = False
    leading_numbers: tuple[int, int, bool] | None = None  # and whether a title follows them

    def add_atom(self, label: str, position: list[float], mass_number: int = 0) -> None:
        """The label names an element or an isotope, as do C, c1, C_alpha, 6 and D2."""
        if is_ghost(label):
            raise ghost_error(label)
        match = LABEL.fullmatch(label)
        symbol = (match[1] or match[2].lstrip("0") or "0") if match else label
        self.numbers.append(atomic_number(symbol))
        self.masses.append(mass_of(symbol, mass_number))
        self.coords.append(position)

    def freeze(self, axes: Sequence[bool]) -> None:
        """Holds the atom that was added last, along these axes."""
        if all(axes):
            self.frozen.add(len(self.numbers) - 1)
        elif any(axes):
            self.constraint = "single frozen coordinates"

    def state(self, what: str, value: Any, source: str) -> None:
        earlier = self.stated.setdefault(what, Stated(value, source))
        # A multiplicity does not tell the sign of the spin.
        if earlier.value == value or (what == "spin" and earlier.value == -value):
            return
        cure = "Keep one of the two."
        if what == "spin":
            cure = f"Spin is N_up - N_down, the multiplicity minus 1. {cure}"
            if self.has_spin_key and not self.spin_is_multiplicity:
                cure += " If `spin` is a multiplicity here, pass --spin-is-multiplicity."
        raise InputError(
            f"{what} {value} ({source}) contradicts {earlier.value} ({earlier.source}). {cure}"
        )

    def state_multiplicity(self, multiplicity: int, source: str) -> None:
        if multiplicity < 1:
            raise InputError(
                f"multiplicity {multiplicity} is impossible ({source}). A multiplicity is 1 for a "
                "singlet, 2 for a doublet, and so on. Correct it."
            )
        self.state("spin", multiplicity - 1, source)

    def state_pair(self, charge: int, multiplicity: int, place: str) -> None:
        source = f"{place}: {charge} {multiplicity}"
        self.state("charge", charge, source)
        self.state_multiplicity(multiplicity, source)


class Source(NamedTuple):
    """What a reader is given."""

    path: Path
    lines: list[str]
    spin_is_multiplicity: bool = False

    def new_record(self, line: int) -> Record:
        return Record(line, spin_is_multiplicity=self.spin_is_multiplicity)


class LineError(InputError):
    """Its message starts with the line. The caller who knows the file adds that."""


@contextlib.contextmanager
def at_line(number: int) -> Iterator[None]:
    try:
        yield
    except LineError:
        raise
    except InputError as error:
        raise line_error(number, str(error)) from None


@contextlib.contextmanager
def in_file(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}{',' if isinstance(error, LineError) else ':'} {error}") from None


def line_error(number: int, message: str) -> LineError:
    return LineError(f"line {number}: {message}")


def periodic_error(cure: str) -> InputError:
    return InputError(f"periodic cells are not supported. If this is a lone molecule, {cure}.")


def unsupported_error(what: str) -> InputError:
    return InputError(
        f"this input asks for {what}. Only a free molecule's lowest state at given geometries is "
        "computed, so remove that, or save those geometries as the frames of an XYZ file."
    )


def missing_hydrogens_error(atom: str, other_cure: str) -> InputError:
    return InputError(
        f"atom {atom} has too few bonds, so the file leaves out hydrogens. Add them, for example "
        f"with `obabel FILE -h -O out.sdf`. If none are missing, {other_cure}."
    )
