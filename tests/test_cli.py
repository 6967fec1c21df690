import json
import re
import sys
from pathlib import Path

import pytest

from globe_ferminet import cli, plugin
from globe_ferminet.chemistry.geometries import hydrogen_chain
from globe_ferminet.chemistry.molecule import molecule_set
from globe_ferminet.reports.references import find_reference
from globe_ferminet.settings.config import read_request
from globe_ferminet.settings.config_files import load_config
from globe_ferminet.settings.keys import Settings, flat_settings, is_constant
from globe_ferminet.settings.limits import NETWORK_LIMITS, TRAINER_LIMITS
from globe_ferminet.settings.molecules import config_molecules
from globe_ferminet.settings.resolve import resolve
from globe_ferminet.structures.structure import make_structure
from tests.helpers import H2, files_in, run

ROOT = Path(__file__).parents[1]
EXPERIMENTS = sorted((ROOT / "configs").glob("*.py"))


@pytest.fixture(autouse=True)
def workspace(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("lih.xyz").write_text("2\n\nH 0 0 0\nLi 0 0 1.6\n")


def test_inspect_reports_in_input_order_without_jax():
    Path("o2.xyz").write_text("2\n0 3\nO 0 0 0\nO 1.21 0 0\n")
    script = (
        "import sys; from globe_ferminet.cli import main; main(); assert 'jax' not in sys.modules"
    )
    result = run([sys.executable, "-c", script, "inspect", "o2.xyz", "--json", "lih.xyz"])
    assert result.returncode == 0, result.stderr
    oxygen, hydride = json.loads(result.stdout)
    assert (oxygen["name"], oxygen["formula"], oxygen["spin"], oxygen["electrons"]) == (
        "o2",
        "O2",
        2,
        [9, 7],
    )
    assert hydride["coords_bohr"][1] == pytest.approx([0, 0, 3.02356], abs=1e-5)
    assert [(o["kind"], o["atoms"]) for o in hydride["orbitals"]] == [
        ("core", [2]),
        ("bond", [1, 2]),
    ]
    assert hydride["orbitals"][1]["position_bohr"] == pytest.approx([0, 0, 1.51178], abs=1e-5)


def test_inspect_takes_charge_spin_and_units(capsys):
    cli.main(["inspect", "lih.xyz", "--charge", "-1", "--spin", "3", "--units", "bohr"])
    assert "charge -1, spin 3 (given), 4 up and 1 down" in capsys.readouterr().out


def test_inspect_says_where_each_value_came_from(capsys):
    Path(".CHRG").write_text("1\n")
    Path("ion.xyz").write_text("2\nspin=2 in bohr\nH 0 0 0\nLi 0 0 3\n")
    cli.main(["inspect", "ion.xyz", "--spin-is-multiplicity"])
    assert capsys.readouterr().out.splitlines()[:2] == [
        "ion: LiH, charge 1 (.CHRG), spin 1 (comment: spin=2), 2 up and 1 down electrons",
        "lengths read as bohr (comment: in bohr)",
    ]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("train missing.xyz", "missing.xyz"),
        ("train lih.xyz --spin 1", "Spin 1 is impossible"),
        ("train --charge 1", "Name the files"),
        ("train --spin-is-multiplicity", "Name the files"),
        ("train --bogus", "Unknown option --bogus"),
        ("train --config nothing.py", "no config file"),
        ("train --config joint.py:slow", "no preset 'slow'"),
        ("train --config.optim.iteration=5", "Did you mean optim.iterations"),
        ("train --config.batch_size=many", "whole number"),
        ("train --config.batch_size=-4", "at least 2"),
        ("train --config.optim.optimizer=sgd", "Choose one of spring"),
        ("train --config.network.network_type=psiformer", "use `compare`"),
        ("train --config.pretrain.basis=nonsense", "no basis"),
        ("train --config.mcmc.scale_by_nuclear_distance", "cannot be combined"),
        ("train --states 2 --config.network.network_type=moon", "Excited states.*guided_moon"),
        ("train --states -1", "at least 0"),
        ("train --states 40", "Raise molecules_per_step"),
        ("train --states 2 --config.system.active_space=none", "need an active space"),
        ("train lih.xyz --config.system.active_space=3,4", "cannot have 3 active"),
        ("relax lih.xyz --config.system.states=2", "only the lowest state"),
        ("train --config.system.use_pp --config.system.pp.type=bfd", "Choose one of ccecp"),
        ("train --config.system.use_pp --config.system.pp.symbols=O,Fe", "List elements"),
        (
            "train --config.system.use_pp --config.system.pp.basis=nonsense",
            "has no basis 'nonsense' for Li",
        ),
        ("train --config.system.pp.points=5", "Choose one of 4, 6, 12"),
        ("train --config.network.complex=true", "Complex"),
        (
            "train --config.system.make_local_energy_fn=a.b",
            "Custom Hamiltonians and periodic systems",
        ),
        ("train --config.observables.differences=True", "consecutive geometries"),
        ("evaluate nowhere --observables forces,spin", "no observable 'spin'"),
        ("relax lih.xyz lih.xyz", "one geometry"),
        ("relax lih.xyz --config.network.network_type=moon", "no Globe"),
        ("relax lih.xyz --config.molecules_per_step=2", "Raise molecules_per_step"),
        ("relax lih.xyz --config.evaluate.error=0.1", "cannot honour"),
        ("relax lih.xyz --config.observables.forces=False", "always measures forces"),
        ("train lih.xyz --config.evaluate.error=1e-9", "out of reach"),
        ("train lih.xyz --config.evaluate.forces_error=0.1", "observables.forces=True"),
        ("compare --networks moon --config.observables.differences", "Leave out"),
        ("train --config.batch_size=3000000", "GB.*Lower batch_size"),
        ("train --minutes -1", "above 0"),
        ("train --minutes 5 --config.optim.iterations=9", "sets the number of steps"),
        ("compare --networks moon --config.minutes=5", "Give --seconds"),
        ("train --init nowhere", "not a run"),
        ("train --out lih.xyz", "Cannot write"),
        ("evaluate nowhere", "not a run"),
        ("evaluate nowhere --error 0", "above 0"),
        ("report .", "not a run"),
        ("compare --networks moon,sun", "no network 'sun'"),
        ("compare --networks moon --seconds 0", "above 0"),
    ],
)
def test_bad_input_gives_one_message_before_any_work(words, message, capsys):
    with pytest.raises(SystemExit) as stop:
        cli.main(words.split())
    [line] = capsys.readouterr().err.splitlines()
    assert stop.value.code == 2 and re.search(message, line)
    assert [path.name for path in Path().iterdir()] == ["lih.xyz"]


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("train --out R", "train_stats.csv"),
        ("train --out R", "evaluation_steps.csv"),
        ("train --out R", "versions.json"),
        ("relax R/relaxed.xyz --out R", "relaxed.xyz"),
        ("compare --networks moon --out R", "comparison.csv"),
        ("compare --networks moon --out R", "comparison.json"),
    ],
)
def test_a_users_file_in_the_folder_is_not_overwritten(words, name, capsys):
    Path("R").mkdir()
    mine = Path("lih.xyz").rename(Path("R", name))
    before = files_in(Path("R"))
    with pytest.raises(SystemExit, match="2"):
        cli.main(words.split())
    assert mine.name in capsys.readouterr().err and files_in(Path("R")) == before


@pytest.mark.skipif(plugin.ferminet_installed(), reason="needs a machine without FermiNet")
def test_ferminets_networks_are_refused_without_ferminet(capsys):
    with pytest.raises(SystemExit):
        cli.main(["compare", "--networks", "moon,psiformer"])
    assert "FermiNet is not installed" in capsys.readouterr().err and not Path("runs").exists()


@pytest.mark.parametrize("preset", ["quick", "standard", "paper"])
@pytest.mark.parametrize(
    "path", [ROOT / "globe_ferminet/configs/joint.py", *EXPERIMENTS], ids=lambda p: p.stem
)
def test_every_config_resolves(path, preset):
    cfg = load_config(f"{path}:{preset}")
    molecules = config_molecules(cfg)
    assert molecule_set(molecules) == molecules
    assert all(make_structure(m).occupied.sum() == sum(m.electrons) for m in molecules)
    settings = resolve(read_request(cfg), molecules).settings
    assert (settings.network.moon.width >= 256) == (preset == "paper")


@pytest.mark.parametrize(
    ("name", "count"),
    [("hydrogen", 39), ("n2_with_ethene", 58), ("h6_to_h10", 23), ("dissimilar", 8)],
)
def test_generated_geometries_are_those_of_the_published_energies(name, count):
    molecules = config_molecules(load_config(str(ROOT / f"configs/{name}.py")))
    assert (
        len({find_reference(molecule) for molecule in molecules} - {None})
        == len(molecules)
        == count
    )


def test_a_reference_needs_the_same_geometry_and_state():
    assert find_reference(H2).energy == pytest.approx(-1.174476, abs=1e-6)
    assert find_reference(hydrogen_chain(2, 1.41)) is None
    assert find_reference(type(H2)(H2.symbols, H2.coords, spin=2)) is None


def test_every_config_key_is_documented():
    page = (ROOT / "docs/configuration.md").read_text()
    assert [
        key
        for key in [*flat_settings(Settings()), *NETWORK_LIMITS, *TRAINER_LIMITS]
        if f"`{key}`" not in page and not is_constant(key)
    ] == []
