"""The functions of the public API. They import JAX when they are called."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from globe_ferminet.errors import InputError
from globe_ferminet.parallel import TUNING_ALLOWED

if TYPE_CHECKING:
    from ml_collections import ConfigDict

    from globe_ferminet.chemistry.molecule import Molecule
    from globe_ferminet.runs.model import Model
    from globe_ferminet.settings.config import Request

_FIRST_LOOK = 200  # steps, after which an error bar can be trusted to plan the rest


def train(
    molecules: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    config: "str | ConfigDict | None" = None,
    overrides: Mapping[str, Any] | None = None,
    init: str | os.PathLike[str] | None = None,
    minutes: float | None = None,
    states: int | None = None,
) -> dict[str, Any]:
    """Trains one model, or resumes `out`, and evaluates it. Returns what results.json holds.

    Args:
        molecules: Molecules, paths of geometry files, ASE's Atoms, PySCF's molecules or
            solutions, or lists of FermiNet's Atoms. They replace the config's.
        out: the run folder.
        config: a ConfigDict, or "FILE.py[:PRESET]". Without one, molecules get the default
            recipe, with ccECP from boron on, and no molecules mean "joint.py".
        overrides: dotted config keys and their values.
        init: a run, or "pretrained:NAME", whose weights to fine-tune. The default recipe takes
            "pretrained:first-row" where that fits, and "" keeps it from doing so.
        minutes: for the whole run, in place of its numbers of steps.
        states: how many of the lowest states of each molecule's spin to train.
    """
    from globe_ferminet.plugin.backend import default_backend
    from globe_ferminet.runs.training import train_run

    if states is not None:
        overrides = {**(overrides or {}), "system.states": states}
    request, members = _job(molecules, out, config, overrides, init, minutes)
    request = request._replace(states_of_one_spin=states is not None)
    return train_run(request, members, default_backend())


def relax(
    molecule: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    config: "str | ConfigDict | None" = None,
    overrides: Mapping[str, Any] | None = None,
    init: str | os.PathLike[str] | None = None,
    minutes: float | None = None,
) -> dict[str, Any]:
    """Finds the nearest minimum and its frequencies. Returns what relaxation.json holds.

    It takes one molecule, and otherwise the arguments of `train`, but for `states`.
    """
    from globe_ferminet.plugin.backend import default_backend
    from globe_ferminet.runs.relaxation import relax_run

    return relax_run(*_job(molecule, out, config, overrides, init, minutes), default_backend())


def _job(
    molecules: Any,
    out: str | os.PathLike[str] | None,
    config: "str | ConfigDict | None",
    overrides: Mapping[str, Any] | None,
    init: str | os.PathLike[str] | None,
    minutes: float | None,
) -> tuple["Request", list["Molecule"]]:
    from globe_ferminet.settings.config import read_request
    from globe_ferminet.settings.config_files import prepare_config
    from globe_ferminet.settings.molecules import config_molecules

    if minutes is not None and not minutes > 0:
        raise InputError(f"The budget is {minutes} minutes. It must be above 0.")
    given = {
        "system.molecules": molecules,
        "log.save_path": out,
        "log.restore_path": init,
        "minutes": minutes,
    }
    values = dict(overrides or {}) | {
        key: value for key, value in given.items() if value is not None
    }
    cfg = prepare_config(config, values)
    return read_request(cfg), config_molecules(cfg)


def evaluate(
    run: str | os.PathLike[str],
    molecules: Any = None,
    *,
    steps: int | None = None,
    error: float | None = None,
    forces_error: float | None = None,
    dipole_error: float | None = None,
    observables: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Measures at frozen weights. Returns what results.json holds.

    Args:
        run: the run folder, or "pretrained:NAME".
        molecules: as for `train`. By default those of the run.
        steps: for each molecule. By default the run's `evaluate.steps`. A stopped evaluation goes
            on from its samples, also with other steps or errors to reach.
        error: in hartree. Sampling goes on until every energy's error bar is at most this.
        forces_error: the same for the forces, in hartree/bohr. It adds them to the observables.
        dipole_error: the same for the dipole, in atomic units.
        observables: any of "forces", "dipole", "s2", "differences" and "density". By default
            the run's.
        out: where to save. By default a new folder under `run/evaluations`, or for a shipped
            model under `runs`. A folder that holds another evaluation is refused.
        overrides: dotted config keys that concern sampling, such as `batch_size` or `debug.seed`.
    """
    from globe_ferminet.formats.objects import as_molecules
    from globe_ferminet.plugin.backend import default_backend
    from globe_ferminet.runs.evaluation import evaluate_run
    from globe_ferminet.settings.keys import ERROR_UNITS, observable_keys

    values = dict(overrides or {}) | ({} if steps is None else {"evaluate.steps": steps})
    if observables is not None:
        values = observable_keys(observables) | values
    targets = {"error": error, "forces_error": forces_error, "dipole_error": dipole_error}
    for name, wanted in targets.items():
        if wanted is None:
            continue
        if not wanted > 0:
            raise InputError(
                f"The error to reach is {wanted}. It must be above 0, in {ERROR_UNITS[name]}."
            )
        values = {"evaluate.steps": _FIRST_LOOK} | values | {f"evaluate.{name}": wanted}
        if name != "error":
            values[f"observables.{name.removesuffix('_error')}"] = True
    chosen = None if molecules is None else as_molecules(molecules)
    return evaluate_run(Path(run), chosen, values, Path(out) if out else None, default_backend())


def load(run: str | os.PathLike[str]) -> "Model":
    """The newest weights of a run folder, or of "pretrained:NAME"."""
    from globe_ferminet.runs.model import Model

    return Model(Path(run))


def register() -> None:
    """Lets `ferminet.train.train` run our networks and joint configs. Others pass through."""
    from globe_ferminet.plugin import hooks

    hooks.register()


def tune_process() -> None:
    """Lets later runs change this process for speed, as the commands do. It cannot be undone.

    They then cache compiled programs on disk, share them between runs, keep freed memory, and
    silence XLA's log.
    """
    TUNING_ALLOWED.set()
