"""Reaction, binding and atomisation energies, as a table for people and as CSV."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from globe_ferminet.errors import Doubt
from globe_ferminet.reports.active_spaces import imbalances
from globe_ferminet.reports.equations import read_equation
from globe_ferminet.reports.observable_tables import TitledTable
from globe_ferminet.reports.relative import KCAL_PER_MOL, MILLIHARTREE, difference, final_energies
from globe_ferminet.reports.series import Energy, Series
from globe_ferminet.storage.files import csv_text
from globe_ferminet.text import format_energy


class Reaction(NamedTuple):
    equation: str
    energy: Energy  # the right side less the left
    status: str
    warnings: list[str]  # about the difference; each molecule has its own


def reaction(equation: str, series: Sequence[Series]) -> Reaction:
    counts = {entry: n for entry, n in read_equation(equation, series).items() if n}
    if sorted(counts.values()) == [-1, 1]:
        energy = difference(*sorted(counts, key=counts.__getitem__, reverse=True))
    else:
        parts = [own.times(float(counts[s])) for s, own in final_energies(counts).items()]
        energy = Energy(sum(p.value for p in parts), math.hypot(*(p.error for p in parts)))
    warnings = imbalances(list(counts))
    doubtful = any(s.doubtful for s in counts) or any(isinstance(w, Doubt) for w in warnings)
    return Reaction(equation.strip(), energy, "doubtful" if doubtful else "ok", warnings)


def reaction_warnings(reactions: Sequence[Reaction]) -> list[str]:
    return [f"{one.equation}: {text}." for one in reactions for text in one.warnings]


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
