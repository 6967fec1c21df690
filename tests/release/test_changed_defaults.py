"""Stored runs are what their folders say, whatever the defaults have become."""

import dataclasses
import functools
import json
import shutil
from pathlib import Path

import pytest

import globe_ferminet as gf
from globe_ferminet import cli
from globe_ferminet.runs import relaxation, training
from globe_ferminet.runs.job import open_job
from globe_ferminet.settings import presets
from globe_ferminet.settings.keys import ERROR_KEYS, Settings, flat_settings, flatten, with_values
from globe_ferminet.storage.folder import read_manifest, write_manifest
from tests.release import test_format_1, test_format_2

RUNS = [
    pytest.param(test_format_1.STORED, test_format_1.COMMAND, id="format_1"),
    *(pytest.param(test_format_2.STORED, c, id=run) for run, c in test_format_2.COMMANDS.items()),
]


def other(values):
    """Another valid value for every number and switch, but for those of a single start."""
    kept = ("distributed.", "minutes", "optim.seconds", "mcmc.scale_by", *ERROR_KEYS)
    changes = {bool: lambda x: not x, int: lambda x: x + 2, float: lambda x: x / 2 + 0.01}
    changed = {
        key: changes[type(value)](value)
        for key, value in values.items()
        if type(value) in changes and not key.startswith(kept)
    }
    return changed | ({"system.pp.points": 12} if "system.pp.points" in changed else {})


@pytest.fixture
def change_defaults(monkeypatch):
    def change():
        schema = with_values(Settings(), other(flat_settings(Settings())))
        defaults = tuple(getattr(schema, field.name) for field in dataclasses.fields(Settings))
        monkeypatch.setattr(Settings.__init__, "__defaults__", defaults)
        assert Settings().network.cores.exact_cusp
        for preset in [*presets.PRESETS.values(), presets.BEYOND_QUICK]:
            for key, value in other(preset).items():
                monkeypatch.setitem(preset, key, value)

    return change


@pytest.fixture
def opened(monkeypatch):
    """The job that a command opens, in place of its run."""
    jobs = []

    def note(request, molecules, _backend, relaxing=False):
        jobs.append(open_job(request, molecules, relaxing))

    monkeypatch.setattr(training, "train_run", note)
    monkeypatch.setattr(relaxation, "relax_run", functools.partial(note, relaxing=True))
    return lambda words: cli.main(words) or jobs.pop()


@pytest.fixture
def words(stored, command, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(stored, tmp_path / "copy"))
    return command.split()


@pytest.mark.parametrize(("stored", "command"), RUNS)
def test_changing_every_default_changes_neither_the_model_nor_its_resuming(
    words, opened, change_defaults
):
    run = Path(words[words.index("--out") + 1])
    written = dict(flatten(json.loads((run / "config.json").read_text())["config"]))
    before = read_manifest(run)
    assert json.loads(json.dumps(flat_settings(before.settings))).items() >= written.items()
    change_defaults()
    for _ in range(2):  # the second time, the folder has today's format
        assert read_manifest(run) == before
        job = opened(words)
        assert job.resumed and job.manifest.settings == before.settings
        write_manifest(run, before)


@pytest.mark.parametrize(("stored", "command"), RUNS)
def test_a_key_that_is_set_is_honoured_on_resuming(words, opened):
    settings = opened([*words, "--config.optim.cool_down=0.5", "--config.batch_size=360"]).manifest
    assert (settings.settings.optim.cool_down, settings.settings.batch_size) == (0.5, 360)


@pytest.mark.parametrize(("stored", "command"), RUNS)
def test_fine_tuning_takes_the_stored_network_and_hamiltonian(words, opened, change_defaults):
    run = Path(words[words.index("--out") + 1])
    source = read_manifest(run).settings
    change_defaults()
    tuned = opened(["train", words[1], "--init", str(run), "--out", "new"]).manifest
    assert (tuned.settings.network, tuned.settings.system) == (source.network, source.system)
    assert len(tuned.molecules) == len(gf.read(words[1]))
