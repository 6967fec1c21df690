"""Decides what a training starts from: its own checkpoint, another run's weights, or nothing."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.errors import InputError
from globe_ferminet.networks import registry
from globe_ferminet.runs.model import places_in_training
from globe_ferminet.settings.config import PRESETS
from globe_ferminet.settings.keys import Settings, differences, flat_settings, with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import Checkpoint
from globe_ferminet.storage.folder import Manifest


class Start(NamedTuple):
    manifest: Manifest
    checkpoint: Checkpoint | None
    resumed: bool  # if not, only the checkpoint's weights are used


def find_start(out: Path, settings: Settings, molecules: Sequence[Molecule]) -> Start:
    fine_tuning = bool(settings.log.restore_path)
    if earlier := folder.earlier_run(out):
        manifest, checkpoint = earlier
        folder.refuse_other_molecules(out, manifest.molecules, molecules)
        fine_tuning |= bool(manifest.settings.log.restore_path)
        source = out
    elif fine_tuning:
        source = Path(settings.log.restore_path)
        manifest, checkpoint = folder.read_run(source)
        places_in_training(manifest, molecules)
        if not registry.lookup(manifest.settings.network.network_type).globe:
            folder.refuse_other_molecules(source, manifest.molecules, molecules)
    else:
        elements = sorted({symbol for molecule in molecules for symbol in molecule.symbols})
        return Start(Manifest(settings, list(molecules), elements), None, resumed=False)
    if fine_tuning:
        settings = _for_fine_tuning(settings, manifest.settings, str(source))
    if changes := differences(manifest.settings.network, settings.network, "network."):
        raise InputError(
            f"{source} holds another network: {'; '.join(changes)}. Use the same network, or train "
            "a new model in another folder."
        )
    return Start(Manifest(settings, list(molecules), manifest.elements), checkpoint, bool(earlier))


def _for_fine_tuning(settings: Settings, source: Settings, path: str) -> Settings:
    """No pretraining, and the source's network wherever the config has only the default's."""
    default = flat_settings(with_values(Settings(), PRESETS["quick"]).network, "network.")
    chosen = {
        k: v for k, v in flat_settings(settings.network, "network.").items() if v != default[k]
    }
    settings = dataclasses.replace(
        settings, network=with_values(source.network, chosen, "network.")
    )
    restore_path = settings.log.restore_path or source.log.restore_path or path
    return with_values(settings, {"pretrain.iterations": 0, "log.restore_path": restore_path})
