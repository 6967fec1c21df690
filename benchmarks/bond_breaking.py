"""A run on `examples/water_breaking.xyz` beside restricted CCSD(T) from PySCF, in triple zeta."""

import argparse
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from pyscf.data.nist import BOHR

from benchmarks.coupled_cluster import correlation_energy, hartree_fock
from globe_ferminet import Molecule
from globe_ferminet.reports.plots.style import STYLE
from globe_ferminet.reports.relative import KCAL_PER_MOL
from globe_ferminet.reports.series import Energy, Series, read_series
from globe_ferminet.text import format_energy

ATOMISATION = 232.97  # kcal/mol; W4-11 (Karton, Daon and Martin 2011)


def above_first(run: list[Series]) -> list[Energy]:
    first, *others = energies = [entry.energy for entry in run if entry.energy]
    if len(energies) < len(run):
        raise SystemExit("The run has not been evaluated. Run its command again.")
    return [Energy(0, 0), *(one.above(first).times(KCAL_PER_MOL) for one in others)]


def coupled_cluster(molecules: list[Molecule]) -> np.ndarray:
    """Each starts from the last density, since stretched bonds have several mean fields."""
    density, totals = None, []
    for molecule in molecules:
        mean_field = hartree_fock(molecule, 3, density)
        density = mean_field.make_rdm1()
        totals.append(mean_field.e_tot + correlation_energy(mean_field))
    return np.array(totals)


def draw(lengths: list[float], ours: list[Energy], theirs: np.ndarray, out: Path) -> None:
    with matplotlib.rc_context(STYLE):
        figure = Figure((6, 4), layout="constrained")
        axes = figure.subplots()
        axes.errorbar(lengths, *np.transpose(ours), fmt="o-", capsize=3, label="guided_moon")
        axes.plot(lengths, theirs, "s--", label="restricted CCSD(T), triple zeta")
        axes.axhline(ATOMISATION, color="0.3", lw=0.8, label="O + 2 H (W4-11)")
        axes.set(xlabel="both O–H distances (Å)", ylabel="above equilibrium (kcal/mol)")
        axes.legend()
        figure.savefig(out, dpi=110)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("--out", type=Path, default=Path("docs/figures/bond_breaking.png"))
    args = parser.parse_args()
    run = read_series(args.run)
    ours, molecules = above_first(run), [entry.molecule for entry in run]
    lengths = [float(BOHR * np.linalg.norm(np.subtract(*m.coords[:2]))) for m in molecules]
    totals = coupled_cluster(molecules)
    theirs = KCAL_PER_MOL * (totals - totals[0])
    for length, one, other, total in zip(lengths, ours, theirs, totals, strict=True):
        above = format_energy(*one) if one.error else "0"
        print(f"{length:.2f} Å: {above}; CCSD(T) {other:.1f}, from {total:.4f} Ha")
    draw(lengths, ours, theirs, args.out)
