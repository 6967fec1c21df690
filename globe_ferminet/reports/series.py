"""What reports show of a run: for each molecule, its training history and its final energy."""

import contextlib
import dataclasses
import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from globe_ferminet.chemistry.formulas import readable_name
from globe_ferminet.chemistry.molecule import Molecule, molecule_from_json
from globe_ferminet.errors import InputError
from globe_ferminet.reports.references import Reference, comparable_key, find_reference
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage import folder
from globe_ferminet.storage.files import read_csv
from globe_ferminet.storage.records import read_json
from globe_ferminet.structures.neighbours import same_system

_COLUMNS = ("step", "elapsed", "energy", "error", "variance")


class Energy(NamedTuple):
    value: float
    error: float

    def above(self, other: "Energy") -> "Energy":
        """The difference of two independent estimates. Each molecule has walkers of its own."""
        return Energy(self.value - other.value, math.hypot(self.error, other.error))

    def times(self, unit: float) -> "Energy":
        return Energy(unit * self.value, abs(unit) * self.error)


@dataclasses.dataclass(frozen=True, eq=False)
class Series:
    """One molecule of one run or evaluation."""

    label: str  # of the network or run
    network: str
    molecule: Molecule
    history: dict[str, np.ndarray]  # empty for an evaluation
    result: dict[str, Any] | None  # None until the run has been evaluated
    reference: Reference | None
    path: Path
    settings: Settings | None  # of the training; None for an evaluation whose run is gone

    @property
    def name(self) -> str:
        return readable_name(self.molecule)

    @property
    def run_name(self) -> str:
        """The label, unless that is only the number of an evaluation."""
        if self.label == self.path.name and self.path.parent.name == folder.EVALUATIONS:
            return "/".join(self.path.parts[-3:])
        return self.label

    @property
    def doubtful(self) -> bool:
        return bool(self.result and self.result["status"] != "ok")

    @property
    def energy(self) -> Energy | None:
        """The final energy, if it is finite."""
        energy = Energy(self.result["energy"], self.result["error"]) if self.result else None
        return energy if energy and np.isfinite(energy).all() else None


def grouped(series: Iterable[Series], key: Callable[[Series], Hashable]) -> list[list[Series]]:
    """The series with equal keys, in order of first appearance."""
    groups = defaultdict(list)
    for entry in series:
        groups[key(entry)].append(entry)
    return list(groups.values())


def by_run(series: Iterable[Series]) -> list[list[Series]]:
    return grouped(series, lambda entry: entry.label)


def by_formula(series: Iterable[Series]) -> list[list[Series]]:
    return grouped(series, lambda entry: comparable_key(entry.molecule))


def by_molecule(series: Iterable[Series]) -> list[list[Series]]:
    return grouped(series, lambda entry: (comparable_key(entry.molecule), entry.molecule))


def read_series(path: Path, label: str | None = None) -> list[Series]:
    """The series of a run or an evaluation. Without a label, the network names them."""
    results = read_json(path / folder.RESULTS) if (path / folder.RESULTS).is_file() else None
    place = path.resolve()
    if results and not folder.is_ours(path):
        network, molecules = results["network"], [*map(molecule_from_json, results["molecules"])]
        settings = _settings_of_evaluated_run(place, results)
    else:
        manifest = folder.read_manifest(path)
        settings, molecules = manifest.settings, manifest.molecules
        network = settings.network.network_type
    rows = defaultdict(list)
    for row in read_csv(path / folder.STATS) if (path / folder.STATS).exists() else []:
        values = [float(row[column]) for column in _COLUMNS]
        if np.isfinite(values).all():
            rows[row["molecule"]].append(values)
    return [
        Series(
            label or network,
            network,
            molecule,
            dict(zip(_COLUMNS, np.array(rows[molecule.name] * trained).T, strict=False)),
            results | row if results and row else None,
            find_reference(molecule),
            place,
            settings,
        )
        for molecule, row, trained in _paired(molecules, results)
    ]


def _paired(
    molecules: Sequence[Molecule], results: dict[str, Any] | None
) -> Iterator[tuple[Molecule, dict[str, Any] | None, bool]]:
    """Each molecule, its row of results if any, and whether it is one of `molecules`.

    A run's own rows go by name, since a relaxation's geometry moves on after they are measured.
    Those of an evaluation must match in geometry too, and otherwise stand alone.
    """
    rows = {row["name"]: row for row in results["molecules"]} if results else {}
    for molecule in molecules:
        row = rows.get(molecule.name)
        if row and results and "run" in results:
            row = row if same_system(molecule, molecule_from_json(row)) else None
        yield molecule, rows.pop(molecule.name) if row else None, True
    yield from ((molecule_from_json(row), row, False) for row in rows.values())


def _settings_of_evaluated_run(path: Path, results: dict[str, Any]) -> Settings | None:
    # An evaluation inside its run moves with it, and the stored path does not.
    run = path.parents[1] if path.parent.name == folder.EVALUATIONS else results.get("run")
    with contextlib.suppress(InputError, OSError):
        settings = folder.read_manifest(Path(run)).settings if run else None
        if settings and settings.network.network_type == results["network"]:
            return settings
    return None
