"""The page, the printed table and comparison.csv, for folders with known energies."""

import html
import math
import re
import shutil
from pathlib import Path

import pytest

from globe_ferminet import InputError
from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.reports import references, series
from globe_ferminet.reports.report import report_runs
from globe_ferminet.storage.folder import COMPARISON
from globe_ferminet.storage.records import write_json
from tests.helpers import files_in, read_rows
from tests.reports.folders import outcome, pair, water, write_evaluation, write_run

RELEASED_COLUMNS = "network molecule energy error variance steps seconds reference run".split()
NEAR, FAR = pair("Li", "H", 1.7, "near"), pair("Li", "H", 2.5, "far")


class Report:
    def __init__(self, out, *runs):
        report_runs(runs, out)
        self.pngs = {path.stem for path in out.glob("*.png")}
        self.csv = read_rows(out / "comparison.csv")
        self.html = re.sub(r"base64,[^\"]*", "", (out / "report.html").read_text("utf-8"))
        self.top, _, rest = html.unescape(self.html).partition("<h2>Energies")
        self.header, *self.rows = (
            re.findall(r"<t[hd][^>]*>(.*?)</t[hd]>", row)
            for row in re.findall("<tr>(.*?)</tr>", rest)
        )

    def column(self, title):
        return [row[self.header.index(title)] for row in self.rows]


@pytest.fixture
def report(tmp_path):
    return lambda *runs: Report(tmp_path / "report", *runs)


def test_a_scan_leads_with_its_curve_and_relative_energies(tmp_path, report, capsys):
    scan = [(1.2, -8.05, 4e-4), (1.7, -8.07, 3e-4), (2.4, -8.0695, 4e-4)]
    outcomes = [outcome(pair("Li", "H", r, f"HLi-{i}"), *e) for i, (r, *e) in enumerate(scan)]
    page = report(write_run(tmp_path / "run", outcomes, logged=3))
    assert page.column("Li–H distance") == ["1.200 Å", "1.700 Å", "2.400 Å"]
    assert page.column("relative (mHa)") == ["20.00 ± 0.50", "lowest", "0.50 ± 0.50"]
    assert page.column("relative (kcal/mol)") == ["12.55 ± 0.31", "lowest", "0.31 ± 0.31"]
    assert "not resolved from it: LiH-2." in page.html
    assert re.findall('alt="(.*?)"', page.html) == ["scan", "energy", "spread"]
    assert 'alt="scan"' in page.top and "reference" not in page.html.lower()
    assert page.pngs == {"scan", "final_energies", "energy", "spread"}
    screen = capsys.readouterr().out
    assert "20.00 ± 0.50" in screen and "HLi" not in page.html + screen
    first = page.csv[0]
    assert list(first)[:9] == RELEASED_COLUMNS
    assert [first[k] for k in ("molecule", "formula", "lowest_molecule")] == [
        "HLi-0",
        "LiH",
        "HLi-1",
    ]
    numbers = [f"relative_{unit}{end}" for unit in ("mha", "kcal_mol") for end in ("", "_error")]
    assert [float(first[k]) for k in numbers] == pytest.approx([20, 0.5, 12.5502, 0.313755], 1e-5)


def test_spins_share_a_zero_but_charges_and_formulas_do_not(tmp_path, report):
    outcomes = [
        outcome(pair("O", "O", 1.2, "singlet"), -150.26),
        outcome(pair("O", "O", 1.2, "cation", charge=1), -149.85),
        outcome(pair("O", "O", 1.2, "triplet", spin=2), -150.30, 4e-4),
        outcome(pair("N", "F", 1.3, "isoelectronic"), -154.4),
    ]
    page = report(write_run(tmp_path / "run", outcomes))
    assert page.column("molecule") == ["singlet", "triplet", "cation", "isoelectronic"]
    assert page.column("relative (mHa)") == ["40.00 ± 0.50", "lowest", "", ""]
    assert [row["lowest_molecule"] for row in page.csv] == ["triplet", "", "triplet", ""]


def test_one_key_decides_what_is_compared(tmp_path, report, monkeypatch):
    for module in (series, references):
        monkeypatch.setattr(module, "comparable_key", lambda m: (m.formula, m.name == "other"))
    outcomes = [
        outcome(diatomic("Li", "H", 3.015, n), e) for n, e in (("a", -8.07), ("other", -0.8))
    ]
    page = report(write_run(tmp_path / "run", outcomes))
    assert "relative (mHa)" not in page.header
    assert page.column("above reference (mHa)") == ["0.55 ± 0.30", ""]
    assert "Cencek" in page.html


def test_a_comparison_has_one_zero_and_each_networks_own(tmp_path, report):
    out = tmp_path / "comparison"
    write_run(out / "moon", [outcome(NEAR, -8.07), outcome(FAR, -8.04, 4e-4)], "moon")
    write_run(out / "ferminet/1", [outcome(NEAR, -8.06, 4e-4)], "ferminet")
    write_run(out / "ferminet/2", [outcome(FAR, -8.02, 3e-4)], "ferminet")
    write_json(out / COMPARISON, {"runs": ["moon", "ferminet/1", "ferminet/2"]})
    page = report(out)
    assert page.column("run") == ["moon", "ferminet"] * 2
    assert page.column("relative (mHa)") == [
        "lowest",
        "10.00 ± 0.50",
        "30.00 ± 0.50",
        "50.00 ± 0.42",
    ]
    assert page.column("within its run (mHa)") == ["lowest"] * 2 + ["30.00 ± 0.50", "40.00 ± 0.50"]
    assert re.search("one for all 2 molecules.*120 s in all", page.top)
    assert re.search("one for each of 2 molecules.*200 steps each.*240 s in all", page.top)


def test_a_folder_given_twice_is_not_compared_with_itself(tmp_path, report):
    run = write_run(tmp_path / "run", [outcome(water(), -76.4)])
    page = report(run, run / ".." / "run")
    assert (
        page.header == ["molecule", "energy (Ha)", "spread (Ha)", "status"] and len(page.rows) == 1
    )


def test_the_top_gives_the_network_the_budget_and_the_warnings(tmp_path, report, capsys):
    outcomes = [outcome(m, -8.0, warnings=["too few steps"]) for m in (NEAR, FAR)]
    values = {"network.moon.width": 24, "batch_size": 96, "log.restore_path": "runs/first"}
    values["pretrain.iterations"] = 0  # as a run that is fine-tuned from another stores it
    run = write_run(tmp_path / "run", outcomes, values=values, steps=2, logged=3, dropped_steps=7)
    page = report(run)
    for text in (
        "fine-tuned from first on 2 molecules",
        "globe_moon: 4 layers of width 24, 16 determinants",
        "2 steps (spring, batch of 96); 120 s",
        "500 steps of 64 walkers",
        "near, far: too few steps.",
        "from step 2, and training has since reached 3",
        "walkers and 7 steps",
    ):
        assert text in page.top
    assert "warning: near, far: too few steps" in capsys.readouterr().out
    assert page.csv[1]["warnings"] == "too few steps"


def test_an_evaluation_is_described_by_its_run_while_that_exists(tmp_path, report):
    run = write_run(tmp_path / "run", [outcome(NEAR, -8.07)], values={"network.moon.width": 24})
    inside = write_evaluation(run / "evaluations/1", [outcome(FAR, -8.0)], steps=50, run="old/run")
    page = report(inside)
    for text in ("run/evaluations/1", "the parameters of run", "width 24", "50 of the 200 planned"):
        assert text in page.top
    page = report(shutil.move(inside, tmp_path / "alone"))
    assert "<td>globe_moon</td>" in page.top and page.column("energy (Ha)") == [
        "-8.00000 ± 0.00030"
    ]


def test_an_unfinished_run_shows_only_its_training(tmp_path, report):
    page = report(write_run(tmp_path / "run", [outcome(NEAR, -8.07)], logged=12, evaluated=False))
    assert "12 of 200 steps" in page.top and page.rows == [["near", "not evaluated yet"]]
    assert page.pngs == {"energy", "spread"} and not page.csv


def test_a_failed_energy_is_never_the_lowest(tmp_path, report):
    failed = outcome(pair("Li", "H", 1.0), math.nan, math.nan)
    page = report(write_run(tmp_path / "run", [failed, outcome(NEAR, -8.07), outcome(FAR, -8.0)]))
    assert page.column("relative (mHa)") == ["", "lowest", "70.00 ± 0.42"]


def test_names_stay_text(tmp_path, report, capsys):
    names = ["=1+1", "<b>$x^$\x1b"]
    outcomes = [
        outcome(pair("H", "H", 1 + i, name), -1.1 + i, warnings=["drift"])
        for i, name in enumerate(names)
    ]
    page = report(*(write_run(tmp_path / run, outcomes) for run in ("<i>$^$", "_b")))
    assert not re.search("<[bi]>|\x1b|http", page.html) and "\x1b" not in capsys.readouterr().out
    assert page.column("molecule")[::2] == ["=1+1", "<b>$x^$\\x1b"]
    assert [row["lowest_molecule"] for row in page.csv] == ["'=1+1"] * 4


def test_the_released_folder_is_described(report):
    page = report(Path(__file__).parents[1] / "release/format_1/run")
    assert "60 steps" in page.top and "H2, LiH: too few steps" in page.top
    assert page.column("above reference (mHa)") == ["-2.1 ± 3.1", "1 ± 16"]


@pytest.mark.parametrize("beside_ours", [False, True])
@pytest.mark.parametrize("name", ["comparison.csv", "report.html", "final_energies.png"])
def test_a_users_file_is_not_replaced_but_an_earlier_report_is(name, beside_ours, tmp_path, report):
    run = write_run(tmp_path / "run", [outcome(NEAR, -8.07)])
    for _ in range(2 * beside_ours):
        report(run)
    (tmp_path / "report").mkdir(exist_ok=True)
    (tmp_path / "report" / name).write_text("molecule,energy,my notes\r\n")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=f"{name} is no file of an earlier report"):
        report(run)
    assert files_in(tmp_path) == before


@pytest.mark.parametrize("name", ["comparison.csv", "report.html"])
def test_an_edit_to_a_reports_file_is_not_lost(name, tmp_path, report):
    run = write_run(tmp_path / "run", [outcome(NEAR, -8.07)])
    report(run)
    path = tmp_path / "report" / name
    path.write_bytes(path.read_bytes().replace(b"-8.07", b"-8.06"))
    with pytest.raises(InputError, match=f"{name} .* was edited"):
        report(run)


def test_an_evaluation_inside_an_unfinished_run_keeps_its_own_molecule(tmp_path, report):
    """Release 0.2 could write one there."""
    run = write_run(tmp_path / "run", [outcome(NEAR, -8.07)], logged=3, evaluated=False)
    write_evaluation(run, [outcome(pair("Li", "H", 3, "near"), -7.9)], run="elsewhere")
    page = report(run)
    assert page.column("energy (Ha)") == ["not evaluated yet", "-7.90000 ± 0.00030"]
