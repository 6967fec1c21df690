"""Programs, flags and config keys of released versions keep working."""

import json
import runpy
import sys
from pathlib import Path

import pytest

from globe_ferminet import cli
from globe_ferminet.configs import joint_config
from tests.helpers import run

HERE = Path(__file__).parent


def test_a_program_for_release_0_1_runs(tmp_path):
    result = run([sys.executable, HERE / "program_0_1.py"], cwd=tmp_path)
    assert result.stdout.endswith("The program ran to its end.\n"), result.stderr[-3000:]


def test_a_program_for_release_0_2_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(HERE / "program_0_2.py"))
    assert capsys.readouterr().out.endswith("The program ran to its end.\n")


@pytest.mark.parametrize(
    "words",
    [
        "train no.xyz --units bohr --charge 1 --spin 1 --config joint.py --out a --init b",
        "evaluate a no.xyz --units bohr --charge 1 --spin 1 --steps 2 --out b",
        "compare no.xyz --networks moon --config joint.py --steps 1 --out a --charge 1 --spin 1",
        "compare no.xyz --networks moon --seconds 1 --units bohr --config.batch_size 8",
        "train no.xyz --minutes 1 --spin-is-multiplicity",
        "relax no.xyz --minutes 1 --config joint.py:standard --init a --out b --units bohr",
        "evaluate pretrained:first-row no.xyz --error 0.1 --observables forces,s2",
    ],
)
def test_released_flags_are_understood(words, capsys):
    with pytest.raises(SystemExit):
        cli.main(words.split())
    assert capsys.readouterr().err.startswith("error: no.xyz: No such file")


@pytest.mark.parametrize("run", ["format_1/run", "format_2/valence"])
def test_released_config_keys_can_be_set(run):
    def flat(section, prefix=""):
        for key, value in section.items():
            yield from (
                flat(value, f"{prefix}{key}.")
                if isinstance(value, dict)
                else [(prefix + key, value)]
            )

    values = dict(flat(json.loads((HERE / run / "config.json").read_text())["config"]))
    found = dict(flat(joint_config([], "paper", values).to_dict()))
    assert json.loads(json.dumps({key: found[key] for key in values})) == values
