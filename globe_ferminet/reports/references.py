"""Published energies, for reports only. Training never sees them."""

import csv
import functools
from collections.abc import Hashable
from importlib import resources
from typing import NamedTuple

import numpy as np

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.structures.neighbours import sorted_distances

_SAME_GEOMETRY = 5e-4  # bohr


class Reference(NamedTuple):
    energy: float
    uncertainty: float  # 0 where the source gives none
    method: str
    source: str


def comparable_key(molecule: Molecule) -> Hashable:
    """Which energies a report may subtract, or draw on one axis.

    Keys are equal where the Hamiltonians differ only in the positions of the nuclei. Spin labels a
    state of that Hamiltonian, so it is left out: spin gaps are differences too.
    """
    return molecule.formula, molecule.charge, molecule.pseudopotentials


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
        if np.all(np.abs(sorted_distances(known) - sorted_distances(molecule)) <= _SAME_GEOMETRY):
            return reference
    return None
