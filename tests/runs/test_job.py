"""What a job starts from, decided before any work."""

import pytest

from globe_ferminet import InputError, Molecule, load
from globe_ferminet.chemistry.geometries import atom, diatomic, distant_pair, methane
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.plugin.hooks import wants_our_trainer
from globe_ferminet.runs.job import open_job
from globe_ferminet.settings.config import preset_config, update_config
from globe_ferminet.settings.preset_choice import too_small
from globe_ferminet.storage import folder
from globe_ferminet.storage.checkpoints import save_checkpoint
from tests.helpers import H2, LIH, request_for


def job(path, molecules, values=(), config=None):
    return open_job(request_for({"log.save_path": path} | dict(values), config), molecules)


def stored_run(path, molecules, values=()):
    path.mkdir()
    folder.write_manifest(path, job(path, molecules, values).manifest)
    save_checkpoint(path / folder.CHECKPOINTS, {}, {})
    return path


def test_molecules_match_by_geometry_and_keep_their_first_names(tmp_path):
    old, new = (
        [diatomic("H", "H", length, name) for length, name in zip((1, 2), names, strict=True)]
        for names in (["struc-1", "struc-2"], ["a/struc", "renamed"])
    )
    run = stored_run(tmp_path / "run", old)
    assert job(run, new).manifest.molecules == old
    with pytest.raises(InputError, match="coordinates of 'struc-1'"):
        job(run, new[::-1])


def test_fine_tuning_brings_the_hamiltonian_and_refuses_another(tmp_path):
    source = stored_run(tmp_path / "source", [with_pseudopotentials(LIH, ["Li"])])
    start = {"log.restore_path": source}
    [molecule] = job(tmp_path / "new", [LIH], start).manifest.molecules
    assert molecule.electrons == (1, 1)
    for other, asked in [
        ({"system.use_pp": True, "system.pp.symbols": "Li,H"}, "ccECP on H, Li"),
        ({"system.use_pp": False}, "all electrons"),
    ]:
        with pytest.raises(InputError, match=f"with ccECP on Li, and this job has {asked}"):
            job(tmp_path / "new", [LIH], start | other)


def test_fine_tuning_the_shipped_model_honours_or_refuses_each_key(tmp_path):
    values = {"log.restore_path": "pretrained:first-row", "system.pp.points": 12}
    settings = job(tmp_path, [methane()], values | {"system.pp.spheres": 5}).manifest.settings
    assert (settings.system.pp.points, settings.system.pp.spheres) == (12, 5)
    with pytest.raises(InputError, match="network.moon.width was 64 and is now 32"):
        job(tmp_path, [methane()], values | {"network.moon.width": 32})


@pytest.mark.parametrize(
    ("molecules", "values", "config", "shipped"),
    [
        ([methane()], {"batch_size": 64, "system.use_pp": True}, None, True),
        ([H2, atom("B"), atom("F", 1)], {}, None, True),
        ([atom("F", -1)], {}, None, True),
        ([methane()], {"system.states": 2, "system.active_space": "2,2"}, None, True),
        ([H2], {}, None, False),
        ([methane(), LIH], {}, None, False),
        ([atom("Cl")], {}, None, False),
        ([methane()], {"log.restore_path": ""}, None, False),
        ([methane()], {"system.use_pp": False}, None, False),
        ([methane()], {"system.pp.symbols": "H,C"}, None, False),
        ([methane()], {"network.moon.width": 32}, None, False),
        ([methane()], {"system.use_pp": True}, "joint.py:guided", False),
    ],
)
def test_the_recipe_starts_from_the_shipped_model_where_that_fits(
    molecules, values, config, shipped, tmp_path
):
    new = job(tmp_path, molecules, values, config)
    assert bool(new.source) == shipped
    assert new.manifest.settings.log.restore_path == "pretrained:first-row" * shipped
    assert new.manifest.preset == "guided" or not shipped


def test_the_same_command_resumes_what_began_from_the_shipped_model(tmp_path):
    run = stored_run(tmp_path / "run", [methane()])
    again = job(run, [methane()])
    assert again.resumed and again.manifest == folder.read_manifest(run)


def test_the_shipped_models_singlet_carbene_does_not_settle_a_users_spin(tmp_path):
    carbene = Molecule(["C", "H", "H"], [[0, 0, 0], [1.87, 0.8, 0], [-1.87, 0.8, 0]])
    assert carbene.species in {m.species for m in load("pretrained:first-row").molecules}
    with pytest.raises(InputError, match="No spin is stated"):
        job(tmp_path, [carbene])


def test_states_are_listed_once_however_often_a_set_is_handed_on(tmp_path):
    first = job(tmp_path / "first", [H2, LIH], {"system.states": 2}).manifest
    assert [(m.name, m.state) for m in first.molecules[1:3]] == [("H2 state 1", 1), ("LiH", 0)]
    assert first.settings.network.network_type == "guided_moon"
    assert (
        job(tmp_path / "next", first.molecules, {"system.states": 2}).manifest.molecules
        == first.molecules
    )
    assert job(tmp_path / "next", first.molecules).manifest.molecules == [H2, LIH]


def test_a_run_refuses_a_start_that_it_did_not_have(tmp_path):
    source = stored_run(tmp_path / "source", [H2])
    tuned = stored_run(tmp_path / "tuned", [H2], {"log.restore_path": source})
    for run, start in [(source, "does/not/exist"), (source, tuned), (tuned, "does/not/exist")]:
        with pytest.raises(InputError, match="Leave out --init"):
            job(run, [H2], {"log.restore_path": start})
    for run, start, recorded in [
        (source, source, ""),
        (tuned, "", source),
        (tuned, source, source),
    ]:
        settings = job(run, [H2], {"log.restore_path": start}).manifest.settings
        assert settings.log.restore_path == str(recorded)


@pytest.mark.parametrize(
    ("molecule", "config", "warned"),
    [(LIH, "joint.py", False), (methane(), None, False), (methane(), "joint.py", True)],
)
def test_only_the_quick_preset_is_too_small_for_a_molecule(molecule, config, warned, tmp_path):
    manifest = job(tmp_path, [H2, molecule], {}, config).manifest
    assert ("without --config" in too_small(manifest.settings, manifest.molecules)) == warned


def test_only_distant_fragments_that_may_not_add_up_get_a_warning(tmp_path):
    stretched = Molecule(["H", "H"], [[0, 0, 0], [10, 0, 0]])
    beside_atom = Molecule(["H", "H", "He"], [*H2.coords, [0, 99, 0]])
    molecules = [H2, stretched, beside_atom, distant_pair(H2)]
    for config, expected in [(None, [0, 0, 0, 1]), ("joint.py", [0, 0, 1, 1])]:
        settings = job(tmp_path, molecules, {}, config).manifest.settings
        assert [len(settings.network.family.warnings(m)) for m in molecules] == expected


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
