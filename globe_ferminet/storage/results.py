"""The outcome of an evaluation: results.json and the per-step energies. None is ever lost."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.moments import Moments
from globe_ferminet.storage.files import csv_text, write_text
from globe_ferminet.storage.folder import RESULTS, STEP_ENERGIES
from globe_ferminet.storage.records import read_json, write_json

Results = dict[str, Any]
STEP_COLUMNS = ["step", "molecule", "energy", "error", "variance", "dropped"]


def read_record(path: Path) -> Results:
    """A stored outcome as the function that wrote it returned it."""
    return {key: value for key, value in read_json(path).items() if key != "format"}


def stored_results(folder: Path) -> Results | None:
    return read_record(folder / RESULTS) if (folder / RESULTS).exists() else None


def answers(stored: Results | None, fingerprint: str, targets: Mapping[str, float]) -> bool:
    """Whether stored results are those of this very measurement, with errors within `targets`."""
    if not stored or stored.get("fingerprint") != fingerprint:
        return False
    rows = stored["molecules"]
    return all(np.max(row[name]) <= wanted for row in rows for name, wanted in targets.items())


def outweighs(stored: Results, new: Results) -> bool:
    """Whether stored results of the same parameters have all that new ones have, and more samples.

    Samples decide, since error bars would favour a lucky one.
    """
    if "run" in stored or stored["training_steps"] != new["training_steps"]:
        return False
    pairs = list(zip(stored["molecules"], new["molecules"], strict=True))
    samples = [sum(row["steps"] * row["walkers"] for row in r["molecules"]) for r in (stored, new)]
    # An error bar alone does not make up for fewer samples.
    complete = all(key.endswith("_error") for old, row in pairs for key in row.keys() - old.keys())
    alike = all(old[key] == row[key] for old, row in pairs for key in ("masses", "frozen"))
    mended = any(old["status"] != "ok" == row["status"] for old, row in pairs)
    return samples[0] > samples[1] and complete and alike and not mended


def write_results(folder: Path, results: Results, steps: Sequence[Sequence[Moments]]) -> None:
    """Writes results.json, and the per-step energies from each molecule's `steps`."""
    rows = [
        [
            step,
            molecule["name"],
            *map(float, (stats.energy, stats.error, stats.variance)),
            int(stats.dropped),
        ]
        for molecule, own in zip(results["molecules"], steps, strict=True)
        for step, stats in enumerate(own)
    ]
    write_text(folder / STEP_ENERGIES, csv_text([STEP_COLUMNS, *rows]))
    write_json(folder / RESULTS, results)
