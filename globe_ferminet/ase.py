"""A trained model as a calculator of the Atomic Simulation Environment."""

import functools
import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, outputs, units
from ase.calculators import calculator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.objects import from_ase
from globe_ferminet.formats.settling import Options
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.runs.surface import Surface

__all__ = ["Calculator"]

_FORCE_UNIT = units.Hartree / units.Bohr
_OF_SURFACE = {"run", "steps", "overrides"}


class Calculator(calculator.Calculator):
    """Energies, forces and the dipole, in eV and ångström.

    `results` also has `energy_error`, `forces_error` and `dipole_error`: one standard error each.
    `status` and `warnings` are those of the last geometry, as in results.json.
    `set` changes any of the arguments.

    Args:
        run: the run folder.
        steps: of sampling, for each geometry.
        force_error: in eV/Å. Sampling then goes on until every force's error is at most this.
        overrides: dotted config keys that concern sampling, such as `batch_size` or `debug.seed`.
        charge: replaces that of the atoms, which is read as for `train`.
        spin: N_up - N_down. Replaces that of the atoms.
        atoms: get this calculator attached.
    """

    implemented_properties = ["energy", "free_energy", "forces", "dipole"]
    default_parameters = {"steps": 100} | dict.fromkeys(
        ["run", "force_error", "overrides", "charge", "spin"]
    )
    discard_results_on_any_change = True

    def __init__(
        self,
        run: str | os.PathLike[str],
        *,
        steps: int = 100,
        force_error: float | None = None,
        overrides: Mapping[str, Any] | None = None,
        charge: int | None = None,
        spin: int | None = None,
        atoms: Atoms | None = None,
    ) -> None:
        _watch_attaching()
        self.status, self.warnings = "", list[str]()
        sampling = {"steps": steps, "force_error": force_error, "overrides": overrides}
        super().__init__(atoms=atoms, run=run, charge=charge, spin=spin, **sampling)

    def set(self, **changes: Any) -> dict[str, Any]:
        """Returns the arguments that changed. A refused call changes none."""
        if unknown := sorted(changes.keys() - self.default_parameters.keys()):
            raise InputError(
                f"The calculator has no parameter {unknown[0]!r}. It takes "
                f"{', '.join(self.default_parameters)}."
            )
        if "run" in changes:
            changes["run"] = os.fspath(changes["run"])
        new = dict(self.parameters) | changes
        if new["force_error"] is not None and not new["force_error"] > 0:
            raise InputError(f"force_error is {new['force_error']}. It must be above 0, in eV/Å.")
        if any(new[key] != self.parameters[key] for key in _OF_SURFACE):
            values = {"evaluate.steps": new["steps"], **(new["overrides"] or {})}
            self._surface = Surface(Path(new["run"]), values, default_backend())
        return super().set(**changes)

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        """ASE does not look at `info`, where a charge or spin may stand."""
        changes = super().check_state(atoms, tol)
        if changes or self.atoms is None:
            return changes
        stated = [{k: str(v) for k, v in one.info.items()} for one in (atoms, self.atoms)]
        return ["info"] * (stated[0] != stated[1])

    def export_properties(self) -> outputs.Properties:
        """For `atoms.get_properties`, which knows no errors."""
        return outputs.Properties(
            {name: self.results[name] for name in self.implemented_properties}
        )

    def calculate(
        self,
        atoms: Atoms | None = None,
        properties: Sequence[str] = ("energy",),
        system_changes: Sequence[str] = calculator.all_changes,
    ) -> None:
        if atoms is not None:
            _keep_state(atoms)  # ASE's copy has no calculator
        super().calculate(atoms, properties, system_changes)
        given = self.parameters
        molecule = from_ase(self.atoms, Options(charge=given["charge"], spin=given["spin"]))
        force_error = given["force_error"] or math.inf
        found = self._surface.measure(molecule, force_error, (_FORCE_UNIT, "eV/Å"))
        self.status, self.warnings = found["status"], found["warnings"]
        energy = found["energy"] * units.Hartree
        self.results = {
            "energy": energy,
            "free_energy": energy,
            "energy_error": found["error"] * units.Hartree,
        }
        for name, unit in (("forces", _FORCE_UNIT), ("dipole", units.Bohr)):
            self.results |= {key: unit * np.array(found[key]) for key in (name, f"{name}_error")}


def _keep_state(atoms: Atoms) -> None:
    """Notes in `info` a charge and spin that stand only in the results of another calculator."""
    results = getattr(atoms.calc, "results", {})
    if not results.keys() & {"charges", "magmoms", "magmom"}:
        return
    bare = atoms.copy()
    bare.pbc = False
    without = from_ase(bare)
    bare.calc = atoms.calc
    full = from_ase(bare)
    if full.charge_source != without.charge_source:
        atoms.info["charge"] = full.charge
    if full.spin_source != without.spin_source:
        atoms.info["spin"] = full.spin


@functools.cache
def _watch_attaching() -> None:
    """`ase.io.read` leaves charges and moments in a calculator, which attaching another drops.

    ASE tells the new calculator only afterwards, so its setter is wrapped, for ours alone.
    """
    original: Any = Atoms.calc

    def attach(atoms: Atoms, calc: Any) -> None:
        if isinstance(calc, Calculator) and hasattr(atoms, "_calc"):
            _keep_state(atoms)
        original.fset(atoms, calc)

    Atoms.calc = original.setter(attach)  # type: ignore[method-assign]
