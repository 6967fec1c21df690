"""The variance for each electron of benzene and of ethene, which the model has never seen."""

import argparse
from pathlib import Path

import globe_ferminet as gf
from benchmarks.first_row.frozen import measure
from benchmarks.first_row.w4 import read_species
from globe_ferminet.chemistry.geometries import benzene
from globe_ferminet.text import format_energy

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gmtkn55", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="pretrained:first-row")
    parser.add_argument("--steps", type=int, default=100)
    args = parser.parse_args()
    gf.tune_process()
    for molecule in (read_species(args.gmtkn55, "W4-11", "c2h4"), benzene()):
        [row] = measure(args.model, [molecule], args.folder / molecule.formula, args.steps)
        energy, variance = format_energy(row["energy"], row["error"]), row["variance"]
        print(f"{row['name']}: {energy}, variance {variance / sum(row['electrons']):.4f} each")
