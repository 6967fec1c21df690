"""What reports show of a run: for each molecule, its training history and its final energy."""

import dataclasses
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, molecule_from_json
from globe_ferminet.reports.references import Reference, find_reference
from globe_ferminet.storage import folder
from globe_ferminet.storage.files import read_csv, read_json

_COLUMNS = ("step", "elapsed", "energy", "error", "variance")


@dataclasses.dataclass(frozen=True)
class Series:
    label: str  # of the network or run
    network: str
    molecule: Molecule
    history: dict[str, np.ndarray]  # empty for an evaluation
    result: dict[str, Any] | None  # None until the run has been evaluated
    reference: Reference | None


def read_series(path: Path, label: str | None = None) -> list[Series]:
    """From a run or an evaluation. Without a label, the network names it."""
    results = read_json(path / folder.RESULTS) if (path / folder.RESULTS).is_file() else None
    if results and not (path / folder.CONFIG).exists():
        network, molecules = results["network"], [*map(molecule_from_json, results["molecules"])]
    else:
        manifest = folder.read_manifest(path)
        network, molecules = manifest.settings.network.network_type, manifest.molecules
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
            dict(zip(_COLUMNS, np.array(rows[molecule.name]).T, strict=False)),
            results and results | results["molecules"][index],
            find_reference(molecule),
        )
        for index, molecule in enumerate(molecules)
    ]
