"""What the figures plot, read back from their axes."""

import json

import numpy as np
import pytest

from globe_ferminet.chemistry.geometries import diatomic, methane
from globe_ferminet.chemistry.states import with_states
from globe_ferminet.errors import Doubt
from globe_ferminet.reports.plots.energies import draw_final_energies, draw_scans
from globe_ferminet.reports.plots.style import Palette
from globe_ferminet.reports.reactions import reaction
from globe_ferminet.reports.relative import above_lowest
from globe_ferminet.reports.series import read_series
from tests.reports.folders import outcome, pair, water, write_evaluation, write_run


def drawn(draw, tmp_path, *runs):
    series = [
        entry
        for index, outcomes in enumerate(runs)
        for entry in read_series(write_run(tmp_path / str(index), outcomes), f"run {index}")
    ]
    return draw(series, Palette(series))


def points(axes):
    """For each set of markers, rows of x, y and the half-length of the bar."""
    return [
        np.array([(a[0], (a[1] + b[1]) / 2, (b[1] - a[1]) / 2) for a, b in bars.get_segments()])
        for _, _, [bars] in axes.containers
    ]


def test_each_spin_has_its_curve_above_one_zero(tmp_path):
    energies = {0: [-8.05, -8.07, -8.04], 2: [-7.90, -7.95, -7.97]}
    outcomes = [
        outcome(pair("H", "Li", r, f"{spin}_{r}", spin=spin), energy, 2e-3)
        for spin in energies
        for r, energy in zip((1.2, 1.7, 2.4), energies[spin], strict=True)
    ]
    figure = drawn(draw_scans, tmp_path, outcomes).figure
    [axes] = figure.axes
    singlet, triplet = points(axes)
    assert singlet == pytest.approx(np.array([[1.2, 20, 2], [1.7, 0, 2], [2.4, 30, 2]]))
    assert triplet[:, 1] == pytest.approx([170, 120, 100])
    assert axes.get_title("left") == "LiH" and "−8.0700 ± 0.0020" in axes.get_title("right")
    figure.draw_without_rendering()
    [kcal] = axes.child_axes
    assert kcal.get_ylim() == pytest.approx(0.62751 * np.array(axes.get_ylim()), rel=1e-4)


def test_each_state_has_its_curve(tmp_path):
    members = with_states([pair("H", "Li", r, str(r)) for r in (1.2, 1.7, 2.4)], 2)
    energies = [-8.05, -7.90, -8.07, -7.95, -8.04, -7.97]
    figure = drawn(draw_scans, tmp_path, [*map(outcome, members, energies)]).figure
    ground, excited = points(figure.axes[0])
    assert (ground[:, 1], excited[:, 1]) == (
        pytest.approx([20, 0, 30]),
        pytest.approx([170, 120, 100]),
    )
    labels = [text.get_text() for text in figure.legends[0].texts]
    assert labels == ["globe_moon, state 0", "globe_moon, state 1"]


def test_a_doubtful_point_is_ringed_and_no_curve_passes_it(tmp_path):
    lengths = (0.6, 0.7, 0.8, 1.0, 1.2, 1.4)
    outcomes = [
        outcome(pair("H", "H", r, str(r)), -1.2 + r / 9, warnings=[Doubt("poor")] * (r == 1.0))
        for r in lengths
    ]
    figure = drawn(draw_scans, tmp_path, outcomes).figure
    [curve] = [line for line in figure.axes[0].lines if line.get_linewidth() == 1.6]
    [ring] = [line for line in figure.axes[0].lines if line.get_markersize() == 12]
    x = curve.get_xdata()
    [gap] = np.flatnonzero(np.isnan(x))
    assert x[[0, gap - 1, gap + 1, -1]] == pytest.approx([0.6, 0.8, 1.2, 1.4])
    assert ring.get_xdata() == pytest.approx([1.0])
    assert any("doubtful" in text.get_text() for text in figure.legends[0].get_texts())


def test_correlated_differences_replace_the_less_precise_independent_ones(tmp_path):
    lengths, gaps = (0.70, 0.74, 0.78), [(2e-3, 3e-3), (0.0, 0.0), (1e-3, 2e-5)]
    outcomes = [outcome(pair("H", "H", r, str(r)), -1.17 - r / 100, 2e-3) for r in lengths]
    path = write_evaluation(tmp_path, outcomes) / "results.json"
    results = json.loads(path.read_text())
    for row, (gap, error) in zip(results["molecules"], gaps, strict=True):
        row.update(relative_to="0.74", relative_energy=gap, relative_energy_error=error)
    path.write_text(json.dumps(results))
    series = read_series(tmp_path)
    [found] = points(draw_scans(series, Palette(series)).figure.axes[0])
    best = np.array([(4e-4, np.hypot(2e-3, 2e-3)), *gaps[1:]])
    assert found[:, 1:] == pytest.approx(1e3 * best)
    assert np.array([gap.energy for gap in above_lowest(series).values()]) == pytest.approx(best)
    assert reaction("0.78 -> 0.74", series).energy == (-1e-3, 2e-5)


def test_the_line_invents_no_minimum_and_the_reference_shares_the_zero(tmp_path):
    energies = {0.6: -0.77, 1.4: -1.174, 1.5: -1.173, 6.0: -1.0, 9.0: -1.0}
    outcomes = [outcome(diatomic("H", "H", r, str(r)), e) for r, e in energies.items()]
    [axes] = drawn(draw_scans, tmp_path, outcomes).figure.axes
    x, y = max(axes.lines, key=lambda line: len(line.get_xdata())).get_data()
    assert y.min() == pytest.approx(0, abs=1e-6) and y[x > 1].max() == pytest.approx(174)
    assert points(axes)[1][0] == pytest.approx([0.74085, -0.4757, 0], abs=1e-4)


def test_unordered_geometries_keep_their_input_order(tmp_path):
    outcomes = [outcome(methane(0.1, i), e) for i, e in enumerate([-40.1, -40.3, -40.2, -40.0])]
    [axes] = drawn(draw_scans, tmp_path, outcomes).figure.axes
    assert points(axes)[0][:, :2] == pytest.approx(np.array([[0, 200], [1, 0], [2, 100], [3, 300]]))
    assert "input order" in axes.get_xlabel()


def test_runs_are_measured_from_the_reference_or_else_from_the_lowest_run(tmp_path):
    h2 = diatomic("H", "H", 1.4, "H2")
    runs = [
        [outcome(water(), e, error), outcome(h2, -1.1734757, error)]
        for e, error in ((-76.39, 3e-3), (-76.40, 4e-3))
    ]
    rivals, references = drawn(draw_final_energies, tmp_path, *runs).figure.axes
    assert np.vstack(points(rivals))[:, 1:] == pytest.approx(np.array([[10, 3], [0, 4]]))
    assert np.vstack(points(references))[:, 1:] == pytest.approx(np.array([[1, 3], [1, 4]]), 1e-4)
