"""The final energies as a table for people, and as comparison.csv."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from globe_ferminet.chemistry.formulas import readable_formula
from globe_ferminet.reports.active_spaces import relative_imbalances
from globe_ferminet.reports.relative import (
    KCAL_PER_MOL,
    MILLIHARTREE,
    Relative,
    above_lowest,
    above_reference,
)
from globe_ferminet.reports.scan_coordinate import Internal, scan_coordinate
from globe_ferminet.reports.series import Series, by_formula, by_molecule, by_run
from globe_ferminet.storage.files import csv_text
from globe_ferminet.text import format_energy

WITHIN_RUN, ABOVE_LOWEST = "within its run (mHa)", "relative (mHa)"
CSV_COLUMNS = (
    "network", "molecule", "energy", "error", "variance", "steps", "seconds", "reference", "run",
    "formula", "charge", "spin", "relative_mha", "relative_mha_error", "relative_kcal_mol",
    "relative_kcal_mol_error", "lowest_molecule", "lowest_run", "warnings", "status",
)  # fmt: skip


class Table(NamedTuple):
    header: list[str]
    groups: list[list[list[str]]]  # the rows of each formula
    text_columns: int | None = None  # the rest are numbers; None if all are text


def energy_table(series: Sequence[Series], coordinate: Internal | None = None) -> Table:
    """The table of energies, without the columns that would say nothing."""
    runs, overall = by_run(series), above_lowest(series)
    in_run = {entry: gap for run in runs for entry, gap in above_lowest(run).items()}
    if all(gap.lowest is overall[entry].lowest for entry, gap in in_run.items()):
        in_run = {}
    references = above_reference(series)
    labels: dict[str, Callable[[Series], str]] = {"molecule": lambda s: s.name}
    if len(by_formula(series)) > 1 and any(s.name != _formula(s) for s in series):
        labels["formula"] = _formula
    if any(s.molecule.charge for s in series):
        labels["charge"] = lambda s: str(s.molecule.charge)
    if any(s.molecule.spin for s in series):
        labels["spin"] = lambda s: str(s.molecule.spin)
    if len(runs) > 1:
        labels["run"] = lambda s: s.run_name
    results, unequal = {s: s.result for s in series if s.result}, relative_imbalances(series)
    numbers = {
        **_coordinate_column(series, coordinate),
        ABOVE_LOWEST: _relative_cells(overall, MILLIHARTREE),
        "relative (kcal/mol)": _relative_cells(overall, KCAL_PER_MOL),
        WITHIN_RUN: _relative_cells(in_run, MILLIHARTREE),
        "energy (Ha)": dict.fromkeys(series, "not evaluated yet")
        | {s: format_energy(r["energy"], r["error"]) for s, r in results.items()},
        "above reference (mHa)": {
            s: format_energy(*gap.times(MILLIHARTREE)) for s, gap in references.items()
        },
        "spread (Ha)": {s: f"{math.sqrt(r['variance']):#.2g}" for s, r in results.items()},
        "status": {s: r["status"] for s, r in results.items()},
        "": {s: "warning" for s, r in results.items() if r["warnings"] or unequal.get(s)},
    }
    numbers = {title: cells for title, cells in numbers.items() if cells}
    groups = [
        [
            [label(s) for label in labels.values()] + [c.get(s, "") for c in numbers.values()]
            for same_molecule in by_molecule(group)
            for s in same_molecule
        ]
        for group in by_formula(series)
    ]
    return Table([*labels, *numbers], groups, len(labels))


def comparison_csv(series: Sequence[Series]) -> str:
    relative, unequal = above_lowest(series), relative_imbalances(series)
    rows: list[Sequence[Any]] = [CSV_COLUMNS]
    for entry in series:
        if not (result := entry.result):
            continue
        keys = ("energy", "error", "variance", "training_steps", "training_seconds")
        row = [entry.network, entry.molecule.name, *(result.get(key, "") for key in keys)]
        row += [entry.reference.energy if entry.reference else "", entry.label]
        row += [_formula(entry), entry.molecule.charge, entry.molecule.spin]
        if gap := relative.get(entry):
            row += [*gap.energy.times(MILLIHARTREE), *gap.energy.times(KCAL_PER_MOL)]
            row += [gap.lowest.molecule.name, gap.lowest.label]
        blanks = [""] * (len(CSV_COLUMNS) - len(row) - 2)
        warnings = [*result["warnings"], *unequal.get(entry, [])]
        rows.append([*row, *blanks, " | ".join(warnings), result["status"]])
    return csv_text(rows)


def _formula(entry: Series) -> str:
    return readable_formula(entry.molecule.symbols)


def _coordinate_column(
    series: Sequence[Series], chosen: Internal | None
) -> dict[str, dict[Series, str]]:
    names = set()
    cells: dict[Series, str] = {}
    for group in by_formula(series):
        if coordinate := scan_coordinate([entry.molecule for entry in group], chosen):
            names.add(coordinate.name)
            pattern = "{:z.3f} Å" if coordinate.unit == "Å" else "{:z.1f}°"
            cells.update(zip(group, map(pattern.format, coordinate.values), strict=True))
    return {names.pop() if len(names) == 1 else "coordinate": cells}


def _relative_cells(gaps: dict[Series, Relative], unit: float) -> dict[Series, str]:
    return {
        entry: "lowest" if gap.lowest is entry else format_energy(*gap.energy.times(unit))
        for entry, gap in gaps.items()
    }
