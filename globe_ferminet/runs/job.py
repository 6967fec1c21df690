"""Opens a job: finds what it starts from, and refuses what that start cannot give."""

import contextlib
import dataclasses
import functools
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from globe_ferminet import console
from globe_ferminet.chemistry.molecule import Molecule, molecule_set, relabelled
from globe_ferminet.chemistry.states import lowest_states, with_states
from globe_ferminet.errors import InputError
from globe_ferminet.parallel.hosts import is_writer, wait_for_hosts
from globe_ferminet.runs import runtime
from globe_ferminet.runs.prepare import places_in_training, unconfirmed_species
from globe_ferminet.runs.references import refuse_unlikely_spins
from globe_ferminet.settings.config import Request
from globe_ferminet.settings.hamiltonian import (
    describe_hamiltonian,
    pseudo_elements,
    under_hamiltonian,
)
from globe_ferminet.settings.keys import Settings, differences, flat_settings, with_values
from globe_ferminet.settings.preset_choice import Earlier
from globe_ferminet.settings.presets import RECIPE
from globe_ferminet.settings.resolve import checked_request, resolve
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.folder import Manifest
from globe_ferminet.storage.locking import locked
from globe_ferminet.storage.shipped import FIRST_ROW, refuse_writing


class Job(NamedTuple):
    manifest: Manifest
    checkpoint: Checkpoint | None = None
    source: Manifest | None = None  # of a new fine-tuning, which takes only the parameters

    @property
    def out(self) -> Path:
        return Path(self.manifest.settings.log.save_path)

    @property
    def resumed(self) -> Checkpoint | None:
        """The job's own checkpoint."""
        return None if self.source else self.checkpoint


class Holder(NamedTuple):
    hold: Callable[[], None]  # makes and locks the folder
    start_writing: Callable[[Manifest], None]  # also starts the log, and writes the manifest


@contextlib.contextmanager
def held_folder(request: Request) -> Iterator[Holder]:
    """Locks a folder that exists, before it is read.

    A new folder is made only once there is work to keep, so a refused job leaves nothing behind.
    """
    asked = checked_request(request)
    out = Path(asked.log.save_path)
    refuse_writing(out)
    runtime.start_runtime(asked)
    writer = is_writer()
    with contextlib.ExitStack() as stack:
        stack.enter_context(console.logging_to(None, writer))
        hold = functools.cache(lambda: stack.enter_context(locked(out)))
        if writer and out.exists():
            hold()

        def start_writing(manifest: Manifest) -> None:
            wait_for_hosts()  # every process has read the folder before one writes to it
            if writer:
                hold()
                stack.enter_context(console.logging_to(out / folder.LOG))
                folder.write_manifest(out, manifest)

        yield Holder(hold, start_writing)


def open_job(request: Request, molecules: Sequence[Molecule], relaxing: bool = False) -> Job:
    """Reads the job's folder, or the run that it fine-tunes. Writes nothing."""
    paths, molecules = checked_request(request).log, molecule_set(lowest_states(molecules))
    if earlier := folder.earlier_run(Path(paths.save_path)):
        return _resuming(request, molecules, *earlier, relaxing)
    if paths.restore_path:
        return _fine_tuning(request, molecules, Path(paths.restore_path))
    settings, preset = resolve(request, molecules)
    if _starts_from_shipped_model(request, settings, molecules):
        request = request.plus({"log.restore_path": FIRST_ROW})
        return _fine_tuning(request, molecules, Path(FIRST_ROW))
    refuse_unlikely_spins(molecules)
    elements = sorted({symbol for molecule in molecules for symbol in molecule.symbols})
    return Job(Manifest(settings, _members(settings, molecules), elements, preset))


def _starts_from_shipped_model(
    request: Request, unaided: Settings, molecules: Sequence[Molecule]
) -> bool:
    """True for the default recipe, unless the user chose a start, a network or other cores."""
    own = "log.restore_path", "network.", "pretrain."
    chosen = request.given.keys() - set(unaided.network.family.additions)
    if request.preset != RECIPE or any(key.startswith(own) for key in chosen):
        return False
    elements = {symbol for molecule in molecules for symbol in molecule.symbols}
    # Hydrogen alone has no cores, and `globe_moon` gets its bonds exactly, with a pure spin.
    if not (cores := pseudo_elements(unaided.system, elements)):
        return False
    shipped = folder.read_manifest(Path(FIRST_ROW))
    covered = elements <= set(shipped.elements)
    return covered and cores == pseudo_elements(shipped.settings.system, elements)


def _resuming(
    request: Request,
    molecules: Sequence[Molecule],
    stored: Manifest,
    checkpoint: Checkpoint,
    relaxing: bool,
) -> Job:
    paths, began_from = checked_request(request).log, stored.settings.log.restore_path
    out = Path(paths.save_path)
    if bool(stored.anchor) != relaxing:
        raise InputError(
            f"{out} belongs to `{'train' if relaxing else 'relax'}`. Choose another folder "
            "with --out, and add --init to start from this run's parameters."
        )
    # FermiNet's users resume by naming the run itself.
    harmless = [Path(path).resolve() for path in (out, began_from) if path]
    if paths.restore_path and Path(paths.restore_path).resolve() not in harmless:
        raise InputError(
            f"{out} holds a run that began from {began_from or 'new parameters'}, so it cannot "
            f"start from {paths.restore_path}. Leave out --init to resume it, or choose another "
            "--out."
        )
    before = [stored.anchor.start] if stored.anchor else lowest_states(stored.molecules)
    folder.refuse_other_molecules(out, before, molecules)
    # The rows of its logs go by the names that it began with.
    molecules = [relabelled(m, name=old.name) for m, old in zip(molecules, before, strict=True)]
    earlier = Earlier(stored.settings, stored.preset, resumed=True)
    settings, preset = resolve(request.plus({"log.restore_path": began_from}), molecules, earlier)
    _refuse_another_model(out, stored, settings)
    was, now = stored.settings.system, settings.system
    if (was.count, was.given_space) != (now.count, now.given_space):
        raise InputError(
            f"{out} has system.states={was.states} and system.active_space={was.active_space}. To "
            "change them, choose another --out, and add --init to start from this run's parameters."
        )
    return Job(
        Manifest(settings, _members(settings, molecules), stored.elements, preset), checkpoint
    )


def _fine_tuning(request: Request, molecules: Sequence[Molecule], path: Path) -> Job:
    source, checkpoint = folder.read_run(path)
    places_in_training(source, molecules)
    if not source.settings.network.family.transfers:
        folder.refuse_other_molecules(path, source.molecules, molecules)
    earlier = Earlier(source.settings, source.preset, resumed=False)
    settings, preset = resolve(request, molecules, earlier)
    added = {key: True for key in settings.network.family.additions if flat_settings(settings)[key]}
    extended = dataclasses.replace(source, settings=with_values(source.settings, added))
    _refuse_another_model(path, extended, settings)
    refuse_unlikely_spins(unconfirmed_species(source, molecules))
    manifest = Manifest(settings, _members(settings, molecules), source.elements, preset)
    return Job(manifest, checkpoint, source)


def _members(settings: Settings, molecules: Sequence[Molecule]) -> list[Molecule]:
    return with_states(under_hamiltonian(settings.system, molecules), settings.system.count)


def _refuse_another_model(path: Path, stored: Manifest, settings: Settings) -> None:
    if changes := differences(stored.settings.network, settings.network, "network."):
        raise InputError(
            f"{path} holds another network: {'; '.join(changes)}. Leave those keys or the preset "
            "out, or train a new model in another folder."
        )
    learnt, asked = (
        describe_hamiltonian(pseudo_elements(s.system, stored.elements))
        for s in (stored.settings, settings)
    )
    if learnt != asked:
        raise InputError(
            f"{path} was trained with {learnt}, and this job has {asked}. Set system.use_pp and "
            "system.pp.symbols as they were, or train a new model in another folder."
        )
