"""The settings of a job, with the sizes that its config leaves open."""

from collections.abc import Sequence
from pathlib import Path

from ml_collections import ConfigDict

from globe_ferminet.chemistry.molecule import Molecule, molecule_set
from globe_ferminet.settings.config import flat_config, read_settings
from globe_ferminet.settings.hamiltonian import adopt_pseudopotentials, under_hamiltonian
from globe_ferminet.settings.keys import Settings, flat_settings, with_values
from globe_ferminet.settings.sizing import SIZED_KEYS, sizes_for
from globe_ferminet.storage import folder
from globe_ferminet.storage.shipped import locate, refuse_writing


def settings_for(
    cfg: ConfigDict, molecules: Sequence[Molecule], default_folder: str = ""
) -> Settings:
    """A resumed run keeps its sizes, whatever the rules are now. A fine-tuned one keeps its net."""
    settings, values = read_settings(cfg), flat_config(cfg)
    settings = with_values(settings, {"log.save_path": settings.log.save_path or default_folder})
    refuse_writing(Path(settings.log.save_path))
    left_open = [key for key in SIZED_KEYS if key in values and values[key] is None]
    if not left_open:
        return settings
    if earlier := _stored(settings.log.save_path):
        sizes = flat_settings(earlier)
    else:
        source = _stored(settings.log.restore_path)
        system = adopt_pseudopotentials(settings, molecules).system
        system = source.system if source and not system.use_pp else system
        molecules = under_hamiltonian(system, molecule_set(molecules))
        sizes = sizes_for(molecules, settings.molecules_per_step)
        sizes |= flat_settings(source.network, "network.") if source else {}
    return with_values(settings, {key: sizes[key] for key in left_open})


def _stored(path: str) -> Settings | None:
    """Of a run that has weights. One that stopped before its first checkpoint starts anew."""
    has_weights = path and any((locate(Path(path)) / folder.CHECKPOINTS).glob("*.npz"))
    return folder.read_manifest(Path(path)).settings if has_weights else None
