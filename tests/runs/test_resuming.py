"""What a job starts from, decided before any work."""

import pytest

from globe_ferminet import InputError
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.plugin.hooks import wants_our_trainer
from globe_ferminet.runs.resuming import find_start
from globe_ferminet.settings.config import preset_config, update_config
from globe_ferminet.settings.keys import Settings, with_values
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import save_checkpoint
from tests.helpers import LIH


def stored_run(path, molecules, values=()):
    path.mkdir()
    start = find_start(path, with_values(Settings(), dict(values)), molecules)
    folder.write_manifest(path, start.manifest)
    save_checkpoint(path / folder.CHECKPOINTS, {}, {})
    return path


def test_a_run_keeps_the_names_that_files_of_one_name_once_got(tmp_path):
    old, new = (
        [diatomic("H", "H", length, name) for length, name in zip((1, 2), names, strict=True)]
        for names in (["struc-1", "struc-2"], ["a/struc", "b/struc"])
    )
    run = stored_run(tmp_path / "run", old)
    assert find_start(run, Settings(), new).manifest.molecules == old
    with pytest.raises(InputError, match="coordinates of 'struc-1'"):
        find_start(run, Settings(), new[::-1])


def test_fine_tuning_brings_the_hamiltonian_and_refuses_another(tmp_path):
    source = stored_run(tmp_path / "source", [with_pseudopotentials(LIH, ["Li"])])
    settings = with_values(Settings(), {"log.restore_path": source})
    [molecule] = find_start(tmp_path / "new", settings, [LIH]).manifest.molecules
    assert molecule.electrons == (1, 1)
    other = with_values(settings, {"system.use_pp": True, "system.pp.symbols": "Li,H"})
    with pytest.raises(InputError, match="with ccECP on Li, and this job has ccECP on H, Li"):
        find_start(tmp_path / "new", other, [LIH])


@pytest.mark.parametrize("key", ["log.save_path", "log.restore_path"])
@pytest.mark.parametrize("optimiser", ["spring", "kfac", "none"])
def test_the_owner_of_a_folder_chooses_the_trainer(key, optimiser, tmp_path):
    def ours(path):
        values = {"trainer": "", "network.network_type": "moon", "optim.optimizer": optimiser}
        return wants_our_trainer(update_config(preset_config("quick"), values | {key: str(path)}))

    assert ours(stored_run(tmp_path / "ours", [LIH]))
    assert ours(tmp_path / "new") == (optimiser == "spring")
    (tmp_path / "qmcjax_ckpt_000010.npz").touch()
    if optimiser == "spring":
        with pytest.raises(InputError, match="a run of FermiNet's own trainer"):
            ours(tmp_path)
    else:
        assert not ours(tmp_path)
