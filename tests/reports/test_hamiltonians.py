from globe_ferminet.chemistry.geometries import diatomic
from globe_ferminet.chemistry.molecule import with_pseudopotentials
from globe_ferminet.reports.report import report_runs
from tests.helpers import read_rows
from tests.reports.folders import outcome, write_run


def test_no_energy_is_compared_across_hamiltonians(tmp_path):
    whole = diatomic("Li", "H", 3.015, "LiH")
    runs = [
        write_run(tmp_path / "all", [outcome(whole, -8.07)]),
        write_run(tmp_path / "valence", [outcome(with_pseudopotentials(whole, ["Li"]), -0.788)]),
    ]
    report_runs(runs, tmp_path)
    rows = read_rows(tmp_path / "comparison.csv")
    assert [(row["relative_mha"], bool(row["reference"])) for row in rows] == [
        ("", True),
        ("", False),
    ]
    assert "ccECP on Li (valence energies)" in (tmp_path / "report.html").read_text()
