"""Published energies, for reports only. Training never sees them."""

import csv
import functools
from importlib import resources
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule, distance_matrix
from globe_ferminet.reports.comparable import comparable_key

_SAME_GEOMETRY = 5e-4  # bohr


class Reference(NamedTuple):
    energy: float
    uncertainty: float  # 0 where the source gives none
    method: str
    source: str


def _fingerprint(molecule: Molecule) -> np.ndarray:
    """Interatomic distances, sorted within each pair of elements."""
    numbers = molecule.numbers
    pairs = 100 * np.maximum.outer(numbers, numbers) + np.minimum.outer(numbers, numbers)
    distances = distance_matrix(np.array(molecule.coords)).ravel()
    return distances[np.lexsort((distances, pairs.ravel()))]


@functools.cache
def _table() -> list[tuple[Molecule, Reference]]:
    rows = csv.DictReader(
        resources.files(__package__).joinpath("references.csv").read_text("utf-8").splitlines()
    )
    return [
        (
            Molecule(
                row["symbols"].split(),
                np.array(row["bohr"].split(), float).reshape(-1, 3),
                int(row["charge"]),
                int(row["spin"]),
            ),
            Reference(
                float(row["hartree"]), float(row["uncertainty"] or 0), row["method"], row["credit"]
            ),
        )
        for row in rows
    ]


def find_reference(molecule: Molecule) -> Reference | None:
    state = comparable_key(molecule), abs(molecule.spin)
    for known, reference in [] if molecule.state else _table():
        if (comparable_key(known), known.spin) != state:
            continue
        if np.allclose(_fingerprint(known), _fingerprint(molecule), rtol=0, atol=_SAME_GEOMETRY):
            return reference
    return None
