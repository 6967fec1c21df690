"""A trained model as a calculator of the Atomic Simulation Environment."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators import calculator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.objects import from_ase
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.runs.surface import Surface

__all__ = ["Calculator"]

_FORCE_UNIT = units.Hartree / units.Bohr


class Calculator(calculator.Calculator):
    """Energies, forces and the dipole, in eV and ångström.

    `results` also has `energy_error`, `forces_error` and `dipole_error`: one standard error each.
    `status` and `warnings` are those of the last geometry, as in results.json.
    Charge and spin come from the atoms, as for `train`.

    Args:
        run: the run folder.
        steps: of sampling, for each geometry.
        force_error: in eV/Å. Sampling then goes on until every force's error is at most this.
        overrides: dotted config keys that concern sampling, such as `batch_size` or `debug.seed`.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole"]

    def __init__(
        self,
        run: str | os.PathLike[str],
        *,
        steps: int = 100,
        force_error: float | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        if force_error is not None and not force_error > 0:
            raise InputError(f"force_error is {force_error}. It must be above 0, in eV/Å.")
        self._force_error = force_error or math.inf
        self.status, self.warnings = "", list[str]()
        values = {"evaluate.steps": steps, **(overrides or {})}
        self._surface = Surface(Path(run), values, default_backend())

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """ASE does not look at `info`, where a charge or spin may stand."""
        changes = super().check_state(atoms, tol)
        if changes or self.atoms is None:
            return changes
        stated = [{k: str(v) for k, v in one.info.items()} for one in (atoms, self.atoms)]
        return ["info"] * (stated[0] != stated[1])

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = calculator.all_changes,
    ) -> None:
        super().calculate(atoms, properties, system_changes)
        found = self._surface.measure(
            from_ase(self.atoms), self._force_error, (_FORCE_UNIT, "eV/Å")
        )
        self.status, self.warnings = found["status"], found["warnings"]
        energy = found["energy"] * units.Hartree
        self.results = {
            "energy": energy,
            "free_energy": energy,
            "energy_error": found["error"] * units.Hartree,
        }
        for name, unit in (("forces", _FORCE_UNIT), ("dipole", units.Bohr)):
            self.results |= {key: unit * np.array(found[key]) for key in (name, f"{name}_error")}
