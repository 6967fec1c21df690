"""Makes a molecule of a record: the user's options first, then the file, then the side files.

What was read is then checked against the bonds. A hint that the bonds support stops the reading.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from globe_ferminet.chemistry import valences
from globe_ferminet.chemistry.molecule import Molecule, checked_units, relabelled, spin_fits
from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record, Stated, line_error, missing_hydrogens_error

_DEFAULTS = {"charge": Stated(0, "default"), "units": Stated("angstrom", "default")}
_SHORT, _ORDINARY, _LONG, _BROKEN = 0.63, 1.2, 1.35, 2.3  # times the usual length


class Options(NamedTuple):
    units: str | None = None
    charge: int | None = None
    spin: int | None = None
    spin_is_multiplicity: bool = False


def settle(
    record: Record, options: Options, beside: Mapping[str, Stated], multiplicity_cure: str
) -> Molecule:
    """Adds to the record's doubts whatever it overrules or leaves open."""
    _take_leading_numbers(record)
    values = _by_precedence(record, options, beside)
    record.doubts += [hint for what, hint in record.hints.items() if what not in values]
    for what in record.questions.keys() - values.keys():
        raise InputError(f"{record.questions[what]}.")
    values = _DEFAULTS | values
    for what, (value, source) in values.items():
        if isinstance(value, float) and not value.is_integer() and source != "given":
            raise InputError(f"the {source} is {value:g}, not a whole number. Give the {what}.")
    charge, units, spin = values["charge"], values["units"], values.get("spin")
    labels: dict[str, Any] = {"name": record.name, "masses": record.masses, "frozen": record.frozen}
    molecule = Molecule(record.numbers, record.coords, charge.value, units=units.value, **labels)
    if spin:
        try:
            molecule = Molecule(record.numbers, molecule.coords, charge.value, spin.value, **labels)
        except InputError as error:
            origin = f"The spin's source is {spin.source!r}, and the charge's {charge.source!r}."
            cure = _may_be_multiplicity(record, spin, sum(molecule.electrons)) * multiplicity_cure
            raise InputError(f"{error} {cure or origin}") from None
    molecule = relabelled(
        molecule,
        constraint=record.constraint,
        charge_source=charge.source,
        spin_source=spin.source if spin else molecule.spin_source,
        input_units=checked_units(units.value),
        units_source=units.source,
    )
    _doubt_charge(record, molecule, bool(spin))
    return molecule


def _take_leading_numbers(record: Record) -> None:
    """Two numbers that start a comment count if they suit the molecule and the rest of it."""
    if not record.leading_numbers:
        return
    charge, multiplicity, titled = record.leading_numbers
    pair = {"charge": charge, "spin": multiplicity - 1}
    agrees = all(record.stated[what].value == pair[what] for what in pair.keys() & record.stated)
    suits = agrees and spin_fits(multiplicity - 1, sum(record.numbers) - charge)
    cure = "Write charge=N multiplicity=N in the comment, or pass --charge and --spin"
    if not titled:  # before further numbers, they may as well count steps
        if suits and (charge or multiplicity > 2):
            question = f"'{charge} {multiplicity}' may be charge and multiplicity. {cure}"
            record.questions["charge" if charge else "spin"] = question
        return
    if suits:
        record.state_pair(charge, multiplicity, "comment")
    if not suits or charge > 0:
        record.doubts.append(
            f"'{charge} {multiplicity}' before the title is {'' if suits else 'not '}read as "
            f"charge and multiplicity. {cure}"
        )


def _by_precedence(
    record: Record, options: Options, beside: Mapping[str, Stated]
) -> dict[str, Stated]:
    units = None if options.units is None else checked_units(options.units)
    flags = {"units": units, "charge": options.charge, "spin": options.spin}
    given = [(what, Stated(value, "given")) for what, value in flags.items() if value is not None]
    values = dict(beside)
    for what, new in [*record.stated.items(), *given]:
        if (old := values.get(what, new)).value != new.value:
            record.doubts.append(
                f"{what} {new.value} ({new.source}) replaces the file's {old.value} ({old.source})"
            )
        values[what] = new
    return values


def _may_be_multiplicity(record: Record, spin: Stated, electrons: int) -> bool:
    from_key = record.has_spin_key and spin is record.stated.get("spin")
    fits = from_key and spin.value > 0 and spin_fits(spin.value - 1, electrons)
    return fits and not record.spin_is_multiplicity


def _doubt_charge(record: Record, molecule: Molecule, spin_stated: bool) -> None:
    # A stated spin that suits the neutral molecule explains an odd number of electrons.
    explained = molecule.spin % 2 and spin_stated
    unsettled = molecule.charge_source == "default" and not explained
    if record.bonds_unknown:
        lacking = valences.lacking_bonds(molecule)
        if lacking.sum() > abs(molecule.charge):  # each unit of charge can stand for a bond
            atom = f"{lacking.argmax() + 1} ({molecule.symbols[lacking.argmax()]})"
            if "H" not in molecule.symbols:
                raise missing_hydrogens_error(atom, "pass --charge, or save the atoms as XYZ")
            record.doubts.append(f"atom {atom} has few bonds. Add any missing hydrogens")
        if unsettled and (molecule.spin % 2 or valences.suits_only_an_ion(molecule)):
            raise InputError(
                "the file gives no charge, and its bonds suit an ion or a radical. Add any missing "
                "hydrogens, or pass --charge (0 if it is neutral)."
            )
    if unsettled and molecule.spin % 2 and "charge" in record.hints:
        raise InputError(f"{record.hints['charge']} (0 for the neutral radical).")


def doubt_units(records: Sequence[Record], molecules: Sequence[Molecule]) -> None:
    """For all frames of a file, since a scan's ordinary frame vouches for its long ones."""
    stretches = [valences.weak_stretches(molecule).min() for molecule in molecules]
    kinds = [(molecule.formula, molecule.input_units) for molecule in molecules]
    least = dict(sorted(zip(kinds, stretches, strict=True), reverse=True))
    for record, molecule, kind, stretch in zip(records, molecules, kinds, stretches, strict=True):
        covalent = valences.stretches(molecule).min()
        found = f"read as {kind[1]}, the shortest bond is {covalent:.2f} times a single bond"
        hint = molecule.units_source == "default" and record.hints.get("units")
        if hint and _ORDINARY < least[kind] < math.inf:
            raise line_error(record.line, f"{found}, and {hint}.")
        if covalent < _SHORT:
            cure = "pass --units angstrom" if kind[1] == "bohr" else "convert them to angstrom"
        elif _LONG < least[kind] <= stretch < _BROKEN and kind[1] == "angstrom":
            cure = "pass --units bohr"
        else:
            continue
        record.doubts.append(f"{found}. If the numbers are in another unit, {cure}")
