"""train_stats.csv: one row for each step and molecule."""

import os
from collections.abc import Sequence
from pathlib import Path

from globe_ferminet.storage.files import csv_text, read_csv, write_text, writing
from globe_ferminet.training.step import StepReport

COLUMNS = [
    "step",
    "molecule",
    "energy",
    "error",
    "variance",
    "pmove",
    "seconds",
    "elapsed",
    "dropped",
    "updated",
]


class StepLog:
    def __init__(self, path: Path, names: Sequence[str], first_step: int) -> None:
        """Removes the rows from `first_step` on, which the resumed run will write again."""
        self._path, self._names = path, names
        kept = (
            [row for row in read_csv(path) if int(row["step"]) < first_step]
            if path.exists()
            else []
        )
        rows = ([row[c] if c == "molecule" else _number(row[c]) for c in COLUMNS] for row in kept)
        write_text(path, csv_text([COLUMNS, *rows]))

    def write(self, step: int, report: StepReport, seconds: float, elapsed: float) -> None:
        stats = report.moments
        rows = [
            [
                step,
                self._names[molecule],
                *(float(f"{x[i]:.9g}") for x in (stats.energy, stats.error, stats.variance)),
                *(round(float(x), 4) for x in (report.accepted[i], seconds, elapsed)),
                int(stats.dropped[i]),
                int(report.updated),
            ]
            for i, molecule in enumerate(report.molecules)
        ]
        with writing(self._path), self._path.open("ab") as file:
            file.write(csv_text(rows).encode(errors="replace"))

    def sync(self) -> None:
        """Flushes the rows, so that a power cut cannot leave a checkpoint ahead of them."""
        with writing(self._path), self._path.open("ab") as file:
            os.fsync(file.fileno())


def _number(text: str) -> float:
    return int(text) if text.isdecimal() else float(text)
