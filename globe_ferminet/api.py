"""The functions of the public API. They import JAX when they are called."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from globe_ferminet.errors import InputError
from globe_ferminet.parallel import TUNING_ALLOWED
from globe_ferminet.storage.shipped import config_for_start

if TYPE_CHECKING:
    from ml_collections import ConfigDict

    from globe_ferminet.runs.model import Model

_FIRST_LOOK = 200  # steps, after which an error bar can be trusted to plan the rest


def train(
    molecules: Any = None,
    *,
    out: str | os.PathLike[str] | None = None,
    config: "str | ConfigDict" = "joint.py",
    overrides: Mapping[str, Any] | None = None,
    init: str | os.PathLike[str] | None = None,
    minutes: float | None = None,
) -> dict[str, Any]:
    """Trains one model, or resumes `out`, and evaluates it. Returns what results.json holds.

    Args:
        molecules: Molecules, paths of geometry files, ASE's Atoms, PySCF molecules or lists of
            FermiNet's Atoms. They replace the config's.
        out: the run folder.
        config: a ConfigDict, or "FILE.py[:PRESET]".
        overrides: dotted config keys and their values.
        init: a run, or "pretrained:NAME", whose weights to fine-tune. Only a shipped model
            pretrains again, and only for a species that is new to it.
        minutes: for the whole run, in place of its numbers of steps.
    """
    from globe_ferminet.plugin.hooks import train_jointly

    return train_jointly(_job(molecules, out, config, overrides, init, minutes))


def relax(
    molecule: Any,
    *,
    out: str | os.PathLike[str] | None = None,
    config: "str | ConfigDict" = "joint.py",
    overrides: Mapping[str, Any] | None = None,
    init: str | os.PathLike[str] | None = None,
    minutes: float | None = None,
) -> dict[str, Any]:
    """Finds the nearest minimum and its frequencies. Returns what relaxation.json holds.

    It takes one molecule, and otherwise the arguments of `train`.
    """
    from globe_ferminet.plugin.backend import default_backend
    from globe_ferminet.plugin.molecules import config_molecules
    from globe_ferminet.runs.planning import settings_for
    from globe_ferminet.runs.relaxation import relax_run

    cfg = _job(molecule, out, config, overrides, init, minutes)
    molecules = config_molecules(cfg)
    return relax_run(settings_for(cfg, molecules, "runs/relax"), molecules, default_backend())


def _job(
    molecules: Any,
    out: str | os.PathLike[str] | None,
    config: "str | ConfigDict",
    overrides: Mapping[str, Any] | None,
    init: str | os.PathLike[str] | None,
    minutes: float | None,
) -> "ConfigDict":
    from globe_ferminet.settings.config_files import prepare_config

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
    return prepare_config(config_for_start(config, values.get("log.restore_path")), values)


def evaluate(
    run: str | os.PathLike[str],
    molecules: Any = None,
    *,
    steps: int | None = None,
    error: float | None = None,
    observables: str | Iterable[str] | None = None,
    out: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
) -> dict[str, Any]:
    """Measures at frozen weights. Returns what results.json holds.

    Args:
        run: the run folder, or "pretrained:NAME".
        molecules: as for `train`. By default those of the run.
        steps: for each molecule. By default the run's `evaluate.steps`.
        error: in hartree. Sampling goes on until every error bar is at most this.
        observables: any of "forces", "dipole", "s2" and "differences". By default the run's.
        out: where to save. By default a new folder under `run/evaluations`, or for a shipped
            model under `runs`.
        overrides: dotted config keys that concern sampling, such as `batch_size` or `debug.seed`.
    """
    from globe_ferminet.formats.objects import as_molecules
    from globe_ferminet.observables.observer import keys_for
    from globe_ferminet.plugin.backend import default_backend
    from globe_ferminet.runs.evaluation import evaluate_run

    given = {"evaluate.steps": steps, "evaluate.error": error}
    values = dict(overrides or {}) | {k: v for k, v in given.items() if v is not None}
    if observables is not None:
        values = keys_for(observables) | values
    if error is not None:
        if not error > 0:
            raise InputError(f"The error to reach is {error}. It must be above 0, in hartree.")
        values.setdefault("evaluate.steps", _FIRST_LOOK)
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

    They then cache compiled programs on disk, keep freed memory, and silence XLA's log.
    """
    TUNING_ALLOWED.set()
