"""Reaction, binding and atomisation energies of balanced equations, as a table and as CSV."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from globe_ferminet.chemistry.formulas import readable_formula
from globe_ferminet.errors import Doubt, InputError
from globe_ferminet.reports.active_spaces import imbalances
from globe_ferminet.reports.observable_tables import TitledTable
from globe_ferminet.reports.relative import KCAL_PER_MOL, MILLIHARTREE, difference, final_energies
from globe_ferminet.reports.series import Energy, Series
from globe_ferminet.storage.files import csv_text
from globe_ferminet.text import format_energy, listed

_ARROW = re.compile(r"(?<=\s)--+>|<?[-=]>|[→⟶⇌]")
_COUNTED = re.compile(r"(\d+/0*[1-9]\d*|\d*\.?\d+)\s*\*?\s*(.+)")
_ELECTRON = ("e", "e-")
_EXAMPLE = "Write it like 'CH4 -> C + 4 H'."

Term = tuple[Fraction, list[Series]]  # every row that the name fits; none for an electron


class Reaction(NamedTuple):
    equation: str
    energy: Energy  # the right side less the left
    status: str
    warnings: list[str]  # about the difference; each molecule has its own


def reaction(equation: str, series: Sequence[Series]) -> Reaction:
    counts = {entry: n for entry, n in _read_equation(equation, series).items() if n}
    if sorted(counts.values()) == [-1, 1]:
        energy = difference(*sorted(counts, key=counts.__getitem__, reverse=True))
    else:
        parts = [own.times(float(counts[s])) for s, own in final_energies(counts).items()]
        energy = Energy(sum(p.value for p in parts), math.hypot(*(p.error for p in parts)))
    warnings = imbalances(list(counts))
    doubtful = any(s.doubtful for s in counts) or any(isinstance(w, Doubt) for w in warnings)
    return Reaction(equation.strip(), energy, "doubtful" if doubtful else "ok", warnings)


def reaction_table(reactions: Sequence[Reaction]) -> TitledTable:
    units, marked = (MILLIHARTREE, KCAL_PER_MOL), any(one.warnings for one in reactions)
    rows = [
        [equation, *(format_energy(*energy.times(unit)) for unit in units), status]
        + ["warning" if warnings else ""] * marked
        for equation, energy, status, warnings in reactions
    ]
    header = ["equation", "energy (mHa)", "energy (kcal/mol)", "status"] + [""] * marked
    return TitledTable("Reaction energies", header, rows)


def reactions_csv(reactions: Sequence[Reaction]) -> str:
    header = "equation", "energy", "error", "kcal_mol", "kcal_mol_error", "status", "warnings"
    rows = (
        [equation, *energy, *energy.times(KCAL_PER_MOL), status, " | ".join(warnings)]
        for equation, energy, status, warnings in reactions
    )
    return csv_text([header, *rows])


def _read_equation(text: str, series: Sequence[Series]) -> dict[Series, Fraction]:
    """How many of each molecule the reaction makes. Those that it uses up count as negative."""
    sides = _ARROW.split(text) if _ARROW.search(text) else text.split("=")
    if len(sides) != 2 or not all(side.strip() for side in sides):
        raise InputError(f"The equation {text!r} needs one arrow between two sides. {_EXAMPLE}")
    names = _names(series)
    counts: dict[Series, Fraction] = defaultdict(Fraction)
    electrons = Fraction()
    for sign, side in zip((-1, 1), sides, strict=True):
        for count, rows in _terms(side, names):
            if rows:
                counts[_only(rows, text)] += sign * count
            else:
                electrons += sign * count
    _check_balance(text, counts, electrons)
    _check_hamiltonians(text, list(counts))
    return counts


def _names(series: Sequence[Series]) -> dict[str, list[Series]]:
    """What an equation may call each row. A name comes before a formula."""
    formulas: dict[str, list[Series]] = defaultdict(list)
    names: dict[str, list[Series]] = defaultdict(list)
    for entry in series:
        molecule = entry.molecule
        sign = "+" * molecule.charge + "-" * -molecule.charge
        spellings = {molecule.formula + sign, readable_formula(molecule.symbols) + sign}
        for table, words in [(formulas, spellings), (names, {molecule.name, entry.name})]:
            for word in words:
                table[word].append(entry)
                table[f"{word}@{entry.run_name}"].append(entry)
    return {word: [] for word in _ELECTRON} | formulas | names


def _terms(side: str, names: dict[str, list[Series]]) -> list[Term]:
    """A name may hold a plus, as an ion's does, so the longest one that is known is taken."""
    ends = [match.start() for match in re.finditer(r"\+(?=\s*[^\s+])|\Z", side)]
    for end in reversed(ends):
        if term := _term(side[:end].strip(), names):
            return [term, *(_terms(side[end + 1 :], names) if end < len(side) else [])]
    known = list(dict.fromkeys(entry.name for rows in names.values() for entry in rows))
    raise InputError(
        f"The runs have no molecule {side[: ends[0]].strip()!r}. They have {listed(known)}. "
        "Name one of those, or add the run that has it."
    )


def _term(word: str, names: dict[str, list[Series]]) -> Term | None:
    if word in names:
        return Fraction(1), names[word]
    match = _COUNTED.fullmatch(word)
    return (Fraction(match[1]), names[match[2]]) if match and match[2] in names else None


def _only(rows: Sequence[Series], text: str) -> Series:
    if len(rows) > 1:
        several_runs = len({entry.label for entry in rows}) > 1
        choices = [entry.name + f"@{entry.run_name}" * several_runs for entry in rows]
        raise InputError(f"A term of {text!r} fits several rows. Name one of {listed(choices)}.")
    if not rows[0].energy:
        raise InputError(f"{rows[0].name} has no energy in {rows[0].run_name}. Evaluate it first.")
    return rows[0]


def _check_balance(text: str, counts: dict[Series, Fraction], electrons: Fraction) -> None:
    excess: dict[str, Fraction] = defaultdict(Fraction, charge=-electrons)
    for entry, count in counts.items():
        excess["charge"] += count * entry.molecule.charge
        for symbol in entry.molecule.symbols:
            excess[symbol] += count
    if faults := [
        f"{abs(n)} more {what} on the {'right' if n > 0 else 'left'}"
        for what, n in excess.items()
        if n
    ]:
        raise InputError(
            f"The equation {text!r} does not balance: it has {' and '.join(faults)}. Mend its "
            "coefficients; a free electron is 'e-'."
        )


def _check_hamiltonians(text: str, members: Sequence[Series]) -> None:
    bare = {
        symbol: entry
        for entry in members
        for symbol in entry.molecule.symbols
        if symbol not in entry.molecule.pseudopotentials
    }
    for entry in members:
        if mixed := sorted(bare.keys() & set(entry.molecule.pseudopotentials)):
            raise InputError(
                f"The equation {text!r} mixes Hamiltonians: {mixed[0]} has a pseudopotential in "
                f"{entry.name} and none in {bare[mixed[0]].name}. Take both from runs with the "
                "same system.use_pp and system.pp.symbols."
            )
