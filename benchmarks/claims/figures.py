"""For each claim, the rows of its table and its figure."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from pyscf import gto, scf

from benchmarks.claims.curves import Curve, final_gap, training_curve
from benchmarks.claims.jobs import JOBS, NETWORKS
from globe_ferminet import Molecule
from globe_ferminet.reports.plots.style import STYLE
from globe_ferminet.reports.series import Series, read_series
from globe_ferminet.text import format_energy

Runs = dict[str, list[Series]]
Rows = Iterator[list[str]]
_ABOVE = "mean energy above the reference (mHa)"


def hydrogen(runs: Runs, figure: Figure) -> Rows:
    yield ["Set", "Network", "Gap (mHa)", "Spread (mHa)", "Steps to final", "Steps to best"]
    panels = figure.subplots(2, 3, sharex=True)
    for (upper, lower), formula in zip(panels.T, ("H4", "H6", "H10"), strict=True):
        sets = {n: [s for s in runs[n] if s.molecule.formula == formula] for n in NETWORKS}
        curves = {network: training_curve(sets[network], 250) for network in NETWORKS}
        gaps = [curve.gap for curve in curves.values()]
        # The curves are noisy, so the answer depends on which shared level is taken.
        levels = max(gap[-4:].mean() for gap in gaps), max(gap.min() for gap in gaps)
        for network, curve in curves.items():
            _plot_gap(upper, curve, network)
            lower.plot(curve.steps, curve.spread)
            gap, error, spread = final_gap(sets[network])
            steps = [_steps(curve.first_below(level)) for level in levels]
            yield [formula, network, format_energy(gap, error), f"{spread:.0f}", *steps]
        upper.set(title=formula)
        lower.set(xlabel="step", ylim=(0, None))
    panels[0, 0].set(ylabel="above the reference (mHa)")
    panels[1, 0].set(ylabel="spread (mHa)")
    panels[0, 0].legend()


def size_consistency(runs: Runs, figure: Figure) -> Rows:
    yield ["Fragment", "Network", "Alone (Ha)", "Pair (Ha)", "Pair − 2 × alone (mHa)"]
    cases = [(network, *runs[network]) for network in NETWORKS]
    pairs = zip(runs["fragments"], runs["fragment_pairs"], strict=True)
    cases += [("globe_moon", *both) for both in pairs]
    for axes, (label, alone, pair) in zip(figure.subplots(1, len(cases)), cases, strict=True):
        axes.errorbar(0, *_defect(alone, pair), fmt="o", capsize=3)
        axes.axhline(0, color="0.3", lw=0.8)
        axes.set(title=f"{alone.molecule.name}\n{label}", xticks=[])
    cases.append(("standard", *runs["hydrogen/standard"], *runs["standard"]))
    for label, alone, pair in cases:
        cells = [_energy(alone), _energy(pair), _defect(alone, pair)]
        yield [alone.molecule.name, label, *(format_energy(*cell) for cell in cells)]
    figure.supylabel("pair − 2 × alone (mHa)")


def extensivity(runs: Runs, figure: Figure) -> Rows:
    yield ["Atoms", *(f"{network} (Ha per atom)" for network in NETWORKS)]
    axes = figure.subplots()
    atoms = np.array([len(s.molecule.symbols) for s in runs[NETWORKS[0]]])
    per_atom = np.array([[*map(_energy, runs[n])] for n in NETWORKS]) / atoms[:, None]
    for network, values in zip(NETWORKS, per_atom, strict=True):
        axes.errorbar(atoms, *values.T, fmt="o-", ms=3, capsize=2, label=network)
    axes.set(xlabel="atoms, 1.8 bohr apart", ylabel="energy per atom (Ha)", xticks=atoms)
    axes.legend()
    for count, values in zip(atoms, per_atom.swapaxes(0, 1), strict=True):
        yield [str(count), *(format_energy(*value) for value in values)]


def transfer(runs: Runs, figure: Figure) -> Rows:
    yield ["Start", "First within 10 mHa", "Stays there", "Gap at the end (mHa)"]
    axes = figure.subplots()
    for name, label in [("from_h6", "H6 model, no SCF"), ("from_hartree_fock", "Hartree-Fock")]:
        curve = training_curve(runs[name], 50)
        _plot_gap(axes, curve, label)
        steps = curve.first_below(10), curve.stays_below(10)
        yield [label, *map(_steps, steps), format_energy(*final_gap(runs[name])[:2])]
    axes.axhline(10, color="0.3", ls="--", lw=0.8)
    axes.set(xlabel="step", ylabel=_ABOVE)
    axes.legend()


def dissimilar(runs: Runs, figure: Figure) -> Rows:
    yield ["System", *(cell for name in runs for cell in (f"{name}: error (mHa)", "Share (%)"))]
    axes, shares = figure.subplots(), []
    for entries in zip(*runs.values(), strict=True):
        molecule, reference = entries[0].molecule, entries[0].reference
        assert reference
        correlation = 1e3 * (_hartree_fock(molecule) - reference.energy)
        cells = []
        for entry in entries:
            gap, error, _ = final_gap([entry])
            cells += [(gap, error), (100 * (1 - gap / correlation), 100 * error / correlation)]
        shares.append(cells[1::2])
        yield [molecule.name, *(format_energy(*cell) for cell in cells)]
    places = np.arange(len(shares))
    by_run = dict(zip(runs, np.swapaxes(shares, 0, 1), strict=True))
    papers = [name for name in runs if not name.startswith("standard")]
    for shift, name in zip(np.linspace(-0.24, 0.24, len(papers)), papers, strict=True):
        axes.errorbar(places + shift, *by_run[name].T, fmt="o", capsize=2, label=name)
    axes.set_xticks(places, [entry.molecule.name for entry in runs["rescaled"]])
    axes.set(ylabel="share of the correlation energy (%)", ylim=(65, 101))
    axes.legend()


CLAIMS = {f.__name__: f for f in (hydrogen, size_consistency, extensivity, transfer, dissimilar)}


def draw(claim: str, folder: Path, out: Path) -> None:
    names = [name for name in JOBS if name.startswith(f"{claim}/")]
    runs = {name.partition("/")[2]: read_series(folder / name) for name in names}
    borrowed = {JOBS[name].init for name in names} - {"", *names}
    sources = {name: read_series(folder / name) for name in borrowed}
    with matplotlib.rc_context(STYLE):
        figure = Figure((8, 4), layout="constrained")
        header, *rows = CLAIMS[claim](runs | sources, figure)
        out.mkdir(parents=True, exist_ok=True)
        figure.savefig(out / f"{claim}.png", dpi=110)
    for row in [header, ["---"] * len(header), *rows]:
        print("|", " | ".join(row), "|")
    for name, [first, *others] in runs.items():
        assert first.result
        budget = "{training_steps} steps in {training_seconds:.0f} s".format(**first.result)
        print(f"{name}: {budget}" + ("" if others else f", {format_energy(*_energy(first))}"))


def _energy(entry: Series) -> tuple[float, float]:
    assert entry.result
    return entry.result["energy"], entry.result["error"]


def _defect(alone: Series, pair: Series) -> tuple[float, float]:
    (one, one_error), (two, two_error) = _energy(alone), _energy(pair)
    return 1e3 * (two - 2 * one), 1e3 * math.hypot(two_error, 2 * one_error)


def _steps(steps: float | None) -> str:
    return "not reached" if steps is None else f"{steps:.0f}"


def _plot_gap(axes: Any, curve: Curve, label: str) -> None:
    axes.plot(curve.steps, curve.gap, label=label)
    axes.fill_between(curve.steps, curve.gap - curve.error, curve.gap + curve.error, alpha=0.25)
    axes.set_yscale("symlog", linthresh=2)
    axes.yaxis.set_major_locator(matplotlib.ticker.FixedLocator([0, 2, 5, 10, 20, 50, 100, 300]))
    axes.yaxis.set_major_formatter("{x:g}")


def _hartree_fock(molecule: Molecule) -> float:
    atoms = list(zip(molecule.symbols, molecule.coords, strict=True))
    mol = gto.M(atom=atoms, unit="bohr", spin=molecule.spin, basis="cc-pv5z", verbose=0)
    return scf.RHF(mol).kernel()
