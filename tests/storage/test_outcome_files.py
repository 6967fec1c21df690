"""Whichever write fails, every results.json keeps its own cubes, and a second try succeeds."""

import errno
import itertools
import json
import os
import shutil

import pytest

from globe_ferminet import RunError
from globe_ferminet.storage.cubes import COMMENT, cube_paths
from globe_ferminet.storage.outcome_files import put_in_place, staging
from globe_ferminet.storage.records import write_json

CUBES = cube_paths(1, "H2")


def save(out, seed):
    with staging(out) as staged:
        (staged / "cubes").mkdir()
        for name in CUBES.values():
            (staged / name).write_text(f"{COMMENT} {seed}")
        write_json(staged / "results.json", {"seed": seed, "molecules": [CUBES]})
        put_in_place(staged, out, keep_earlier=True)


def seeds_with_their_own_cubes(out):
    seeds = {
        path.parent: json.loads(path.read_text())["seed"] for path in out.rglob("results.json")
    }
    for (folder, seed), name in itertools.product(seeds.items(), CUBES.values()):
        assert (folder / name).read_text() == f"{COMMENT} {seed}"
    return set(seeds.values())


def test_a_failure_at_any_point_loses_no_outcome(tmp_path, monkeypatch):
    def failing(function):
        def fail_once(*args, **kwargs):
            if next(calls) == point:
                raise OSError(errno.ENOSPC, "No space left on device")
            return function(*args, **kwargs)

        return fail_once

    for point in itertools.count():
        (out := tmp_path / str(point)).mkdir()
        save(out, 1)
        calls = itertools.count()
        with monkeypatch.context() as patch:
            for module, name in [(os, "fsync"), (os, "mkdir"), (shutil, "copy2"), (shutil, "move")]:
                patch.setattr(module, name, failing(getattr(module, name)))
            try:
                save(out, 2)
            except RunError as error:
                assert "No space left" in str(error)
        if next(calls) <= point:
            break
        assert 1 in seeds_with_their_own_cubes(out)
        save(out, 3)
        assert seeds_with_their_own_cubes(out) >= {1, 3} and not [*out.glob(".*")]
    assert point > 10


def test_a_file_that_took_the_place_of_a_cube_is_the_users(tmp_path):
    save(tmp_path, 1)
    (mine := tmp_path / CUBES["density"]).write_text("mine")
    with pytest.raises(ValueError, match="was not written by globe-ferminet"):
        save(tmp_path, 2)
    assert mine.read_text() == "mine" and not (tmp_path / "set_aside").exists()
