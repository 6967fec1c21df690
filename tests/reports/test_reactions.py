"""Energies from equations, for folders with known energies."""

import math
import random

import pytest

from globe_ferminet import InputError, Molecule
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.cli import main
from globe_ferminet.errors import Doubt
from globe_ferminet.reports.reactions import reaction
from globe_ferminet.reports.series import read_series
from globe_ferminet.storage.records import read_json, write_json
from tests.helpers import read_rows
from tests.reports.folders import outcome, pair, water, write_evaluation

H, O = Molecule(["H"], [[0, 0, 0]]), Molecule(["O"], [[0, 0, 0]], spin=2)  # noqa: E741
OUTCOMES = [
    outcome(H, -0.5, 1e-4),
    outcome(O, -75.0, 4e-4),
    outcome(pair("H", "H", 0.74), -1.17, 2e-4),
    outcome(pair("H", "H", 1.06, charge=1), -0.6, 1e-4),
    outcome(pair("O", "H", 0.97, "hydroxyl"), -75.7, warnings=[Doubt("its variance is large")]),
    outcome(pair("O", "H", 0.96, charge=-1), -75.76),
    outcome(water(name="bent"), -76.4, 5e-4),
    outcome(water(180, name="<O+H2>"), -76.35, 5e-4),
]


@pytest.fixture(scope="module")
def series(tmp_path_factory):
    return read_series(write_evaluation(tmp_path_factory.mktemp("run"), OUTCOMES), "first")


@pytest.mark.parametrize(
    "equation, energy, errors, status",
    [
        ("bent -> O + 2 H", 0.4, [5, 4, 2], "ok"),
        ("H + H + O = bent", -0.4, [5, 4, 2], "ok"),  # one estimate, used twice
        ("1/2 H2 --> H", 0.085, [1, 1], "ok"),
        ("H2 + O → O + H2+ + e-", 0.57, [2, 1], "ok"),  # the oxygen's noise cancels
        ("bent => <O+H2>", 0.05, [5, 5], "ok"),
        ("OH + e -> OH-", -0.06, [3, 3], "doubtful"),
    ],
)
def test_the_energy_is_the_right_side_less_the_left(series, equation, energy, errors, status):
    found = reaction(equation, series)
    assert found.energy == pytest.approx((energy, 1e-4 * math.hypot(*errors)))
    assert found.status == status


def test_spaces_order_and_scale_change_nothing(series):
    rng = random.Random(0)
    for _ in range(100):
        scale, gap = rng.choice([1, 3, 0.5]), rng.choice(["", " ", "  ", "\N{NO-BREAK SPACE}"])
        sides = [[(1, "H2+"), (1, "OH-")], [(1, "bent"), (1, "H")]]
        terms = [[f"{scale * n:g}{gap}{name}" for n, name in rng.sample(s, 2)] for s in sides]
        equation = f"{gap}->{gap}".join(f"{gap}+{gap}".join(side) for side in terms)
        assert reaction(equation, series).energy.value == pytest.approx(-0.54 * scale), equation


@pytest.mark.parametrize(
    "equation, message",
    [
        ("H2 -> H", "1 more H on the left"),
        ("H2 -> H2+", "1 more charge on the right"),
        ("H2O -> O + H2", "Name one of bent, <O"),
        ("H2 + F -> HF + H", "no molecule 'F'"),
        ("H2 -> 1/0 H", "no molecule '1/0 H'"),
        ("H2 + H", "one arrow"),
        ("H2 -> 2 H -> H2", "one arrow"),
    ],
)
def test_an_equation_without_one_meaning_is_refused(series, equation, message):
    with pytest.raises(InputError, match=message):
        reaction(equation, series)


def test_runs_are_told_apart_and_their_hamiltonians_must_agree(series, tmp_path):
    other = [outcome(H, -0.499), outcome(with_pseudopotentials(O, ["O"]), -15.88)]
    both = [*series, *read_series(write_evaluation(tmp_path, other), "second")]
    assert reaction("H2 -> 2 H@second", both).energy.value == pytest.approx(0.172)
    with pytest.raises(InputError, match="H@first, H@second"):
        reaction("H2 -> 2 H", both)
    with pytest.raises(InputError, match="O has a pseudopotential in O and none in bent"):
        reaction("bent -> O@second + H2", both)


def test_the_command_prints_and_stores_them(tmp_path, capsys):
    run, equation = write_evaluation(tmp_path, OUTCOMES[-2:]), "bent -> <O+H2>"
    main(["report", str(run), "--reaction", equation, "--coordinate", "2 1 3"])
    screen, page = capsys.readouterr().out, (run / "report" / "report.html").read_text("utf-8")
    assert all(text in screen and text in page for text in ("31.38 ± 0.44", "180.0°"))
    assert "bent -&gt; &lt;O+H2&gt;" in page
    [row] = read_rows(run / "report" / "reaction_energies.csv")
    assert (row["equation"], float(row["energy"])) == (equation, pytest.approx(0.05))


def evaluation(path, spaces, network="guided_moon"):
    """`spaces` has the active electrons and orbitals of each molecule, or None."""
    write_evaluation(path, [outcome(m, -1.0 - n) for n, m in enumerate(spaces)], network)
    results = read_json(path / "results.json")
    for row, space in zip(results["molecules"], spaces.values(), strict=True):
        row |= {"active_space": {"electrons": space[0], "orbitals": space[1]}} if space else {}
    write_json(path / "results.json", results)
    return path


SHORT, LONG = pair("O", "O", 1.2, "short"), pair("O", "O", 2.0, "long")
TRIPLET = pair("O", "O", 1.2, "triplet", spin=2)


@pytest.mark.parametrize(
    ("runs", "equation", "status", "warning"),
    [
        ([{SHORT: (2, 2)}, {LONG: (8, 6)}], "short -> long", "doubtful", "8 electrons in 6"),
        ([{SHORT: None, LONG: (8, 6)}], "short -> long", "doubtful", "no active space"),
        ([{SHORT: (8, 6)}, {LONG: (8, 6)}], "short -> long", "ok", ""),
        ([{SHORT: (2, 2)}, {O: None}], "short -> 2 O", "ok", "as separate runs chose"),
        ([{SHORT: (2, 2)}, {TRIPLET: None}], "short -> triplet", "ok", "as separate runs chose"),
        ([{SHORT: (2, 2), O: None}, {LONG: None}], "short -> 2 O", "ok", ""),
        ([{SHORT: None}, {O: None}], "short -> 2 O", "ok", ""),
    ],
)
def test_unequal_active_spaces_are_named(runs, equation, status, warning, tmp_path):
    paths = [evaluation(tmp_path / str(n), spaces) for n, spaces in enumerate(runs)]
    found = reaction(equation, [entry for path in paths for entry in read_series(path)])
    assert (found.status, len(found.warnings)) == (status, bool(warning))
    assert warning in "".join(found.warnings)


def test_a_network_that_has_no_active_spaces_has_not_chosen_differently(tmp_path):
    guided = read_series(evaluation(tmp_path / "a", {SHORT: (2, 2)}))
    other = read_series(evaluation(tmp_path / "b", {LONG: None}, "globe_moon"))
    assert not reaction("short -> long", guided + other).warnings


def test_the_command_shows_unequal_active_spaces_everywhere(tmp_path, capsys):
    first = evaluation(tmp_path / "a", {SHORT: None, H: None})
    second = evaluation(tmp_path / "b", {LONG: (8, 6)})
    main(["report", str(first), str(second), "--reaction", "short -> long"])
    out = first / "report"
    for text in (capsys.readouterr().out, (out / "report.html").read_text("utf-8")):
        assert "long: short (a) has no active space but long (b) has an active space of 8" in text
        assert "relative energies: short (a) has no active space" in text and "doubtful" in text
    [row] = read_rows(out / "reaction_energies.csv")
    assert row["status"] == "doubtful" and "system.active_space" in row["warnings"]
    warned = ["active space" in row["warnings"] for row in read_rows(out / "comparison.csv")]
    assert warned == [True, False, True]
