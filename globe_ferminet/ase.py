"""A trained model as a calculator of the Atomic Simulation Environment."""

import copy
import functools
import math
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from ase import Atoms, units
from ase.calculators import calculator

from globe_ferminet.errors import InputError
from globe_ferminet.formats.objects import from_ase
from globe_ferminet.formats.settling import Options
from globe_ferminet.plugin.backend import default_backend
from globe_ferminet.runs.surface import Surface

__all__ = ["Calculator"]

_FORCE_UNIT = units.Hartree / units.Bohr
_NESTING = 8  # of attributes and lists; each of ASE's mixing calculators takes two
_OF_A_WRAPPER = ("get_potential_energy", "get_properties")  # the second is also ASE's Mixer's


class _Results(dict[str, Any]):
    """Gives the errors by name but does not list them, since ASE refuses keys that it lacks."""

    def __init__(self, values: Mapping[str, Any], errors: Mapping[str, Any]) -> None:
        super().__init__(values)
        self._errors = dict(errors)

    def __missing__(self, key: str) -> Any:
        return self._errors[key]

    def __contains__(self, key: object) -> bool:
        return super().__contains__(key) or key in self._errors

    def get(self, key: str, default: Any = None) -> Any:
        return self[key] if key in self else default  # noqa: SIM401

    def copy(self) -> "_Results":
        return _Results(self, self._errors)


class Calculator(calculator.Calculator):
    """Energies, forces and the dipole, in eV and ångström.

    `results` also gives `energy_error`, `forces_error` and `dipole_error`, one standard error each,
    though it lists only the keys that ASE knows.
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
        self._sampling: tuple[str, dict[str, Any]] | None = None  # as `_surface` was given it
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
        values = copy.deepcopy({"evaluate.steps": new["steps"], **(new["overrides"] or {})})
        if (new["run"], values) != self._sampling:
            self._surface = Surface(Path(new["run"]), values, default_backend())
            self._sampling = new["run"], values
            self.reset()
        if changes.get("overrides") is not None:  # the caller may change it, and give it again
            changes["overrides"] = copy.deepcopy(dict(changes["overrides"]))
        return super().set(**changes)

    def check_state(self, atoms: Atoms, tol: float = 1e-15) -> list[str]:
        return super().check_state(atoms, tol) or _changed_info(atoms, self.atoms)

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
        values: dict[str, Any] = {"energy": energy, "free_energy": energy}
        errors: dict[str, Any] = {"energy_error": found["error"] * units.Hartree}
        for name, unit in (("forces", _FORCE_UNIT), ("dipole", units.Bohr)):
            values[name] = unit * np.array(found[name])
            errors[f"{name}_error"] = unit * np.array(found[f"{name}_error"])
        self.results = _Results(values, errors)


def _changed_info(atoms: Atoms, before: Atoms | None) -> list[str]:
    """ASE does not look at `info`, where a charge or spin may stand."""
    stated = [{k: str(v) for k, v in one.info.items()} for one in (atoms, before or atoms)]
    return ["info"] * (stated[0] != stated[1])


def _ours_within(holder: Any, depth: int = _NESTING) -> Iterator[Calculator]:
    """ASE's wrapping calculators have no common name for those that they hold."""
    if isinstance(holder, Calculator):
        yield holder
    elif depth and isinstance(holder, list | tuple):
        for part in holder:
            yield from _ours_within(part, depth - 1)
    elif not isinstance(holder, Atoms) and any(hasattr(type(holder), n) for n in _OF_A_WRAPPER):
        yield from _ours_within([*getattr(holder, "__dict__", {}).values()], depth)


def _check_wrapper(wrapper: Any, atoms: Atoms, *args: Any, **kwargs: Any) -> list[str]:
    """A wrapper keeps results of its own, which must not outlive ours."""
    changes = type(wrapper).check_state(wrapper, atoms, *args, **kwargs)
    was_set = any(not own.results for own in _ours_within(wrapper))
    return changes or _changed_info(atoms, wrapper.atoms) or ["parameters"] * was_set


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

    ASE tells the new calculator only afterwards, so its setter is wrapped. That changes only
    what happens to ours, and to a calculator that holds one of ours.
    """
    original: Any = Atoms.calc

    def attach(atoms: Atoms, calc: Any) -> None:
        if any(_ours_within(calc)):
            if hasattr(atoms, "_calc"):
                _keep_state(atoms)
            if isinstance(calc, calculator.BaseCalculator) and not isinstance(calc, Calculator):
                vars(calc)["check_state"] = functools.partial(_check_wrapper, calc)
        original.fset(atoms, calc)

    Atoms.calc = original.setter(attach)  # type: ignore[method-assign]
