"""The outcome of an evaluation: results.json, the per-step energies, and the printed table."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.storage.files import csv_text, printable, text_table, write_json, write_text
from globe_ferminet.storage.folder import RESULTS
from globe_ferminet.vmc.statistics import Accumulator, format_energy

STEP_ENERGIES = "evaluation_steps.csv"


def collect_results(
    molecules: Sequence[Molecule], samples: Sequence[Accumulator], **about: Any
) -> dict[str, Any]:
    estimates = [dataclasses.asdict(sample.estimate()) for sample in samples]
    rows = [
        molecule.to_json() | estimate | {"warnings": list(estimate["warnings"])}
        for molecule, estimate in zip(molecules, estimates, strict=True)
    ]
    return about | {"molecules": rows}


def write_results(folder: Path, results: dict[str, Any], samples: Sequence[Accumulator]) -> None:
    rows = [
        [
            step,
            molecule["name"],
            *map(float, (stats.energy, stats.error, stats.variance)),
            int(stats.dropped),
        ]
        for molecule, sample in zip(results["molecules"], samples, strict=True)
        for step, stats in enumerate(sample.steps)
    ]
    header = ["step", "molecule", "energy", "error", "variance", "dropped"]
    write_text(folder / STEP_ENERGIES, csv_text([header, *rows]))
    write_json(folder / RESULTS, results)


def results_table(results: dict[str, Any]) -> str:
    molecules = results["molecules"]
    rows = [
        [
            m["name"],
            m["formula"],
            m["charge"],
            m["spin"],
            format_energy(m["energy"], m["error"]),
            f"{m['variance']:.2g}",
        ]
        for m in molecules
    ]
    table = text_table(
        [["molecule", "formula", "charge", "spin", "energy (Ha)", "variance"], *rows]
    )
    notes = [
        printable(f"warning: {m['name']}: {note}") for m in molecules for note in m["warnings"]
    ]
    return "\n".join([table, *notes])
