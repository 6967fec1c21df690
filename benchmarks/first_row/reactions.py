"""Three barriers of BH76 and the water dimer, each after one fine-tuning on its own species.

A training's own error bars are as wide as the misses, so its weights are measured again.
"""

import argparse
from pathlib import Path

import numpy as np

import globe_ferminet as gf
from benchmarks.first_row.w4 import read_species
from globe_ferminet.reports.relative import KCAL_PER_MOL
from globe_ferminet.text import format_energy

# GMTKN55's subset, the count of each species in the energy, and its value in kcal/mol. The dimer's
# is that of Marshall, Burns and Sherrill (2011).
REACTIONS = {
    "OH+H2": ("BH76", {"RKT02": 1, "oh": -1, "H2": -1}, 5.2),
    "CH3+H2": ("BH76", {"RKT03": 1, "ch3": -1, "H2": -1}, 11.9),
    "HCN": ("BH76", {"hcnts": 1, "hcn": -1}, 48.1),
    "dimer": ("S22", {"02": -1, "02a": 1, "02b": 1}, 4.99),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gmtkn55", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=REACTIONS)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--error", type=float, default=6e-4, help="of each species, in hartree")
    args = parser.parse_args()
    gf.tune_process()
    for name in [args.only] if args.only else REACTIONS:
        subset, counts, expected = REACTIONS[name]
        species = [read_species(args.gmtkn55, subset, one) for one in counts]
        out = args.folder / name
        gf.train(species, out=out, minutes=args.minutes, overrides={"debug.seed": 1})
        singly = {"molecules_per_step": 1, "batch_size": 128, "debug.seed": 2}
        run = gf.evaluate(out, steps=200, error=args.error, overrides=singly)
        terms = [[row["energy"], row["error"]] for row in run["molecules"]]
        energies, errors = KCAL_PER_MOL * np.transpose(terms) * list(counts.values())
        found = format_energy(energies.sum(), float(np.linalg.norm(errors)))
        print(f"{name}: {found} kcal/mol after {run['training_steps']} steps; expected {expected}")
