"""The observables of an evaluation as tables for people."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from globe_ferminet.text import format_energy

ELECTRON_VOLTS = 27.211386245988  # per hartree, CODATA 2018
_PAIRED = "oscillator_strengths", "overlaps"
_CUBE_ERRORS = "density_error", "spin_density_error"
_ROUNDING = 1e-7  # what symmetry makes exact


class TitledTable(NamedTuple):
    title: str
    header: list[str]
    rows: list[list[str]]


def with_errors(values: Any, errors: Any) -> list[str]:
    return [
        format_energy(value, error) if not error < _ROUNDING else f"{round(value, 6) + 0:g} ± 0"
        for value, error in zip(np.ravel(values), np.ravel(errors), strict=True)
    ]


def observable_tables(named: Sequence[tuple[str, dict[str, Any]]]) -> Iterator[TitledTable]:
    """A table for each observable, from each molecule's label and its row of results.json."""

    def rows(key: str, unit: float = 1.0) -> list[list[str]]:
        return [
            [name, *with_errors(*(unit * np.array(m[k]) for k in (key, f"{key}_error")))]
            for name, m in named
            if key in m
        ]

    forces = [
        [name, f"{atom + 1} {symbol}", *with_errors(m["forces"][atom], m["forces_error"][atom])]
        for name, m in named
        if "forces" in m
        for atom, symbol in enumerate(m["symbols"])
    ]
    origins = [m["relative_to"] for _, m in named if "relative_to" in m]
    differences = [[*r, to] for r, to in zip(rows("relative_energy", 1e3), origins, strict=True)]
    excited = {name for name, m in named if m["state"]}
    in_mha, in_ev = (rows("excitation_energy", unit) for unit in (1e3, ELECTRON_VOLTS))
    excitations = [[*a, b[1]] for a, b in zip(in_mha, in_ev, strict=True) if a[0] in excited]
    transitions = [
        [name, str(lower), *(with_errors(m[k][lower], m[f"{k}_error"][lower])[0] for k in _PAIRED)]
        for name, m in named
        for lower in range(m["state"])
    ]
    noise = [
        [name, *(f"{m[key]:.2g}" for key in _CUBE_ERRORS)]
        for name, m in named
        if m.get("density_error") is not None
    ]
    tables = [
        TitledTable("Excitation energies", ["molecule", "mHa", "eV"], excitations),
        TitledTable(
            "Transitions", ["molecule", "from state", "oscillator strength", "overlap"], transitions
        ),
        TitledTable("Correlated differences (mHa)", ["molecule", "energy", "above"], differences),
        TitledTable("Forces (Ha/bohr)", ["molecule", "atom", *"xyz"], forces),
        TitledTable("Dipole (atomic units)", ["molecule", *"xyz"], rows("dipole")),
        TitledTable("Total spin", ["molecule", "S²"], rows("s2")),
        TitledTable(
            "Noise of the cubes (electrons)", ["molecule", "density", "spin density"], noise
        ),
    ]
    return (table for table in tables if table.rows)
