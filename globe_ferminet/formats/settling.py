"""Makes a molecule of a record: the user's options first, then the file, then the side files."""

from collections.abc import Mapping
from typing import NamedTuple

from globe_ferminet.chemistry.molecule import (
    Molecule,
    checked_units,
    relabelled,
    spin_fits,
)
from globe_ferminet.errors import InputError
from globe_ferminet.formats.record import Record, Stated

_DEFAULTS = {"charge": Stated(0, "default"), "units": Stated("angstrom", "default")}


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
    values = _DEFAULTS | values
    for what, (value, source) in values.items():
        if isinstance(value, float) and not value.is_integer() and source != "given":
            raise InputError(f"the {source} is {value:g}, not a whole number. Give the {what}.")
    charge, units, spin = values["charge"], values["units"], values.get("spin")
    molecule = Molecule(
        record.numbers, record.coords, charge.value, name=record.name, units=units.value
    )
    if spin:
        try:
            molecule = Molecule(
                record.numbers, molecule.coords, charge.value, spin.value, name=record.name
            )
        except InputError as error:
            origin = f"The spin's source is {spin.source!r}, and the charge's {charge.source!r}."
            cure = _may_be_multiplicity(record, spin, sum(molecule.electrons)) * multiplicity_cure
            raise InputError(f"{error} {cure or origin}") from None
    return relabelled(
        molecule,
        charge_source=charge.source,
        spin_source=spin.source if spin else molecule.spin_source,
        input_units=checked_units(units.value),
        units_source=units.source,
    )


def _take_leading_numbers(record: Record) -> None:
    """Two numbers before a title count if they suit the molecule and the rest of the comment."""
    if not record.leading_numbers:
        return
    charge, multiplicity = record.leading_numbers
    pair = {"charge": charge, "spin": multiplicity - 1}
    agrees = all(record.stated[what].value == pair[what] for what in pair.keys() & record.stated)
    taken = agrees and spin_fits(multiplicity - 1, sum(record.numbers) - charge)
    record.hints.pop("spin", None)
    if taken:
        record.state_pair(charge, multiplicity, "comment")
    if not taken or charge > 0:  # positive numbers may also count steps
        record.doubts.append(
            f"'{charge} {multiplicity}' before the title is {'' if taken else 'not '}read as "
            "charge and multiplicity. Write charge=N multiplicity=N to leave no doubt"
        )


def _by_precedence(
    record: Record, options: Options, beside: Mapping[str, Stated]
) -> dict[str, Stated]:
    values = dict(beside)
    for what, stated in record.stated.items():
        if what in beside and beside[what].value != stated.value:
            record.doubts.append(
                f"{what} {stated.value} ({stated.source}) overrules {beside[what].value} "
                f"({beside[what].source})"
            )
        values[what] = stated
    units = None if options.units is None else checked_units(options.units)
    for what, option in [("units", units), ("charge", options.charge), ("spin", options.spin)]:
        if option is None:
            continue
        if what in values and (stated := values[what]).value != option:
            record.doubts.append(
                f"{what} {option} replaces the file's {stated.value} ({stated.source})"
            )
        values[what] = Stated(option, "given")
    return values


def _may_be_multiplicity(record: Record, spin: Stated, electrons: int) -> bool:
    from_key = record.has_spin_key and spin is record.stated.get("spin")
    fits = from_key and spin.value > 0 and spin_fits(spin.value - 1, electrons)
    return fits and not record.spin_is_multiplicity
