"""Decides what a training starts from: its own checkpoint, another run's weights, or nothing."""

import dataclasses
import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.chemistry.neighbours import same_species
from globe_ferminet.errors import InputError
from globe_ferminet.networks import registry
from globe_ferminet.runs.advice import warn_of_coverage
from globe_ferminet.runs.model import places_in_training
from globe_ferminet.settings.config import PRESET_CHANGES, PRESETS
from globe_ferminet.settings.hamiltonian import (
    adopt_pseudopotentials,
    describe_hamiltonian,
    pseudo_elements,
    under_hamiltonian,
)
from globe_ferminet.settings.keys import Settings, differences, flat_settings, with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.files import FORMAT_VERSION
from globe_ferminet.storage.folder import Manifest

_log = logging.getLogger(__name__)


class Start(NamedTuple):
    manifest: Manifest
    checkpoint: Checkpoint | None
    resumed: bool  # if not, only the checkpoint's weights are used


def find_start(
    out: Path, settings: Settings, molecules: Sequence[Molecule], relaxing: bool = False
) -> Start:
    settings = adopt_pseudopotentials(settings, molecules)
    fine_tuning = bool(settings.log.restore_path)
    if earlier := folder.earlier_run(out):
        manifest, checkpoint = earlier
        if bool(manifest.anchor) != relaxing:
            raise InputError(
                f"{out} belongs to `{'train' if relaxing else 'relax'}`. Choose another folder "
                "with --out, and add --init to start from this run's weights."
            )
        before = [manifest.anchor.start] if manifest.anchor else manifest.molecules
        molecules = _with_earlier_names(molecules, before)
        folder.refuse_other_molecules(out, before, molecules)
        fine_tuning |= bool(manifest.settings.log.restore_path)
        refit = bool(manifest.settings.log.restore_path and manifest.settings.pretrain.iterations)
        settings, source = _as_it_began(settings, manifest), out
    elif fine_tuning:
        source = Path(settings.log.restore_path)
        manifest, checkpoint = folder.read_run(source)
        places_in_training(manifest, molecules)
        warn_of_coverage(manifest, molecules)
        refit = _needs_refit(manifest, molecules)
        if not registry.lookup(manifest.settings.network.network_type).globe:
            folder.refuse_other_molecules(source, manifest.molecules, molecules)
    else:
        elements = sorted({symbol for molecule in molecules for symbol in molecule.symbols})
        molecules = under_hamiltonian(settings.system, molecules)
        return Start(Manifest(settings, molecules, elements), None, resumed=False)
    if fine_tuning:
        settings = _for_fine_tuning(settings, manifest.settings, str(source))
        settings = settings if refit else with_values(settings, {"pretrain.iterations": 0})
    _refuse_another_model(source, manifest, settings)
    molecules = under_hamiltonian(settings.system, molecules)
    began = manifest.first_format if earlier else FORMAT_VERSION
    return Start(Manifest(settings, molecules, manifest.elements, began), checkpoint, bool(earlier))


def _needs_refit(model: Manifest, molecules: Sequence[Molecule]) -> bool:
    """A shipped model can be hartrees off for a new species, which VMC is slow to mend."""
    return bool(model.shipped) and not all(
        any(same_species(known, molecule) for known in model.molecules) for molecule in molecules
    )


def _refuse_another_model(source: Path, manifest: Manifest, settings: Settings) -> None:
    if changes := differences(manifest.settings.network, settings.network, "network."):
        raise InputError(
            f"{source} holds another network: {'; '.join(changes)}. Use the same network, or train "
            "a new model in another folder."
        )
    learnt, asked = (
        describe_hamiltonian(pseudo_elements(s.system, manifest.elements))
        for s in (manifest.settings, settings)
    )
    if learnt != asked:
        raise InputError(
            f"{source} was trained with {learnt}, and this job has {asked}. Set system.use_pp and "
            "system.pp.symbols as they were, or train a new model in another folder."
        )


def _with_earlier_names(
    molecules: Sequence[Molecule], before: Sequence[Molecule]
) -> list[Molecule]:
    """Release 0.1 called files of one name `struc-1` and `struc-2`, not `a/struc` and `b/struc`."""

    def stem(name: str) -> str:
        return re.sub(r"(-\d+)+$", "", name.rpartition("/")[2])

    if len(molecules) != len(before) or not any("/" in molecule.name for molecule in molecules):
        return list(molecules)
    return [
        relabelled(new, name=old.name)
        if "/" not in old.name and stem(old.name) == stem(new.name)
        else new
        for new, old in zip(molecules, before, strict=True)
    ]


def _as_it_began(settings: Settings, before: Manifest) -> Settings:
    """Undoes what a preset has gained since, so that the same command resumes the same job."""
    now, then = flat_settings(settings), flat_settings(before.settings)
    kept = {
        key: old
        for key, old, new in PRESET_CHANGES.get(before.first_format, [])
        if (then[key], now[key]) == (old, new)
    }
    if kept:
        _log.info("Keeping %s, as the run began.", ", ".join(f"{k}={v}" for k, v in kept.items()))
    return with_values(settings, kept)


def _for_fine_tuning(settings: Settings, source: Settings, path: str) -> Settings:
    """The source's network and Hamiltonian where the config has the default."""
    default = flat_settings(with_values(Settings(), PRESETS["quick"]).network, "network.")
    gained = [(key, new) for changes in PRESET_CHANGES.values() for key, _, new in changes]
    chosen = {
        k: v
        for k, v in flat_settings(settings.network, "network.").items()
        if v != default[k] and (k, v) not in gained
    }
    settings = dataclasses.replace(
        settings,
        network=with_values(source.network, chosen, "network."),
        system=settings.system if settings.system.use_pp else source.system,
    )
    restore_path = settings.log.restore_path or source.log.restore_path or path
    return with_values(settings, {"log.restore_path": restore_path})
