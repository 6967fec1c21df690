"""`compare`: several networks on the same molecules, under one budget and one evaluation."""

import logging
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from globe_ferminet import console
from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.errors import InputError
from globe_ferminet.networks.registry import FERMINET_NETWORKS, NetworkSettings, network_names
from globe_ferminet.networks.system import shape_of
from globe_ferminet.parallel.buckets import make_plan
from globe_ferminet.reports.ownership import refuse_foreign_files
from globe_ferminet.reports.report import report_runs
from globe_ferminet.results.outcome import refuse_blocked_run
from globe_ferminet.runs import runtime
from globe_ferminet.runs.job import open_job
from globe_ferminet.runs.training import train_run
from globe_ferminet.sampling.backend import Backend
from globe_ferminet.settings.config import Request
from globe_ferminet.settings.hamiltonian import under_hamiltonian
from globe_ferminet.settings.keys import Settings, flat_settings
from globe_ferminet.settings.presets import SIZED_KEYS
from globe_ferminet.settings.resolve import refuse_unread_keys, resolve
from globe_ferminet.storage import folder
from globe_ferminet.storage.files import file_name
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.records import read_json, write_json
from globe_ferminet.storage.shipped import refuse_writing
from globe_ferminet.structures.structure import make_structure

_log = logging.getLogger(__name__)
_UNLIMITED_STEPS = 10**8

TrainStock = Callable[[Request, Molecule], dict[str, Any]]


def with_budget(request: Request, steps: int | None, seconds: float | None) -> Request:
    if seconds is None:
        return request.plus({} if steps is None else {"optim.iterations": steps})
    if not seconds > 0:
        raise InputError(f"--seconds is {seconds}. It must be above 0.")
    return request.plus({"optim.iterations": _UNLIMITED_STEPS, "optim.seconds": seconds})


def compare(
    request: Request,
    molecules: Sequence[Molecule],
    networks: Sequence[str],
    backend: Backend,
    train_stock: TrainStock | None,
) -> None:
    shared = _for_network(request, request.given.get("network.network_type", ""))
    settings = resolve(shared, molecules := molecule_set(molecules)).settings
    out, molecules = Path(settings.log.save_path), under_hamiltonian(settings.system, molecules)
    _check(settings, molecules, networks, train_stock is not None)
    if not (out / folder.COMPARISON).exists():  # one that has begun must resume as it is
        refuse_unread_keys(request.given, [NetworkSettings(network_type=n) for n in networks])
    refuse_writing(out)
    refuse_foreign_files(out)
    if (out / folder.COMPARISON).exists():
        read_json(out / folder.COMPARISON)  # refuses a file that is not ours
    runs = [
        run for name in dict.fromkeys(networks) for run in _runs(request, settings, molecules, name)
    ]
    jobs = [open_job(*run) for run in runs]  # refuses a folder that cannot be resumed
    for job in jobs:
        refuse_blocked_run(job.manifest)
    with locked(out), console.logging_to(None):
        for (own, members), job in zip(runs, jobs, strict=True):
            network = job.manifest.settings.network.network_type
            if _finished(job.manifest.settings):
                _log.info("%s is already done.", job.out)
                continue
            _log.info("Training %s in %s", network, job.out)
            if train_stock and network in FERMINET_NETWORKS:
                train_stock(own, members[0])
            else:
                train_run(own, members, backend)
        folders = [job.out.relative_to(out).as_posix() for job in jobs]
        write_json(out / folder.COMPARISON, {"runs": folders})
        report_runs([out], out)


def _check(
    settings: Settings, molecules: Sequence[Molecule], networks: Sequence[str], has_ferminet: bool
) -> None:
    known = [*network_names(), *FERMINET_NETWORKS]
    if unknown := [name for name in networks or [""] if name not in known]:
        raise InputError(f"There is no network {unknown[0]!r}. Choose from {', '.join(known)}.")
    if settings.log.restore_path or settings.distributed.enabled:
        raise InputError(
            "A comparison starts afresh, in one process. Unset log.restore_path and "
            "distributed.enabled."
        )
    if settings.minutes:
        raise InputError("A comparison has its own budget. Give --seconds in place of minutes.")
    if settings.observables.differences:
        raise InputError("A comparison has no correlated differences. Leave out that observable.")
    if not (stock := " and ".join(name for name in networks if name in FERMINET_NETWORKS)):
        return
    if not has_ferminet:
        raise InputError(
            f"FermiNet is not installed, so {stock} cannot run. Install it, "
            f"or compare only {', '.join(network_names())}."
        )
    if settings.precision != "float32":
        raise InputError(f"FermiNet's trainer runs {stock} in float32. Set precision=float32.")
    for molecule in molecules:
        if coreless := {"H", "He"} & set(molecule.pseudopotentials):
            raise InputError(
                f"FermiNet's trainer has no pseudopotential for {min(coreless)}. Leave it out of "
                "system.pp.symbols."
            )
        if (molecule.charge and len(molecule.symbols) > 1) or not all(molecule.electrons):
            raise InputError(
                f"FermiNet's trainer cannot run {stock} on {molecule.name!r}: it needs a neutral "
                "molecule or an atom, with electrons of both spins. Leave one of them out."
            )


def _for_network(request: Request, name: str) -> Request:
    """The request without the keys that belong to the other networks of the comparison."""
    reads = NetworkSettings(
        network_type=name or request.suggested.get("network.network_type", "")
    ).reads
    return request._replace(given={k: v for k, v in request.given.items() if reads(k)})


def _runs(
    request: Request, settings: Settings, molecules: Sequence[Molecule], network: str
) -> list[tuple[Request, Sequence[Molecule]]]:
    """FermiNet's networks get a run for each molecule, with that molecule's share of the budget."""
    out = Path(settings.log.save_path) / file_name(network)
    request = _for_network(request, network).plus(
        {"network.network_type": network, "log.save_path": out}
    )
    if network not in FERMINET_NETWORKS:
        return [(request, molecules)]
    shapes = [shape_of(make_structure(molecule)) for molecule in molecules]
    devices = runtime.start_runtime(settings).mesh.size
    plan = make_plan(shapes, settings.batch_size, settings.molecules_per_step, devices)
    # Sizes that the preset leaves open are those of the whole set, as for our networks.
    sizes = {key: flat_settings(settings)[key] for key in SIZED_KEYS}
    request = request._replace(suggested={**request.suggested, **sizes})
    runs: list[tuple[Request, Sequence[Molecule]]] = []
    for index, molecule in enumerate(molecules, start=1):
        path = out / f"{index}-{file_name(molecule.name)}"
        earlier = folder.earlier_run(path)  # FermiNet's trainer cannot change its batch
        steps = settings.optim.iterations * plan.molecules_per_step // len(molecules)
        share = {
            "batch_size": earlier[0].settings.batch_size if earlier else plan.walkers,
            "optim.iterations": steps,
            "optim.seconds": settings.optim.seconds / len(molecules),
            "optim.optimizer": "kfac",
            "log.save_path": path,
        }
        runs.append((request.plus(share), [molecule]))
    return runs


def _finished(job: Settings) -> bool:
    path = Path(job.log.save_path)
    if not (path / folder.RESULTS).exists() or folder.read_manifest(path).settings != job:
        return False
    results = read_json(path / folder.RESULTS)
    out_of_time = job.optim.seconds and results["training_seconds"] >= job.optim.seconds - 0.1
    return bool(out_of_time or results["training_steps"] >= job.optim.iterations)
