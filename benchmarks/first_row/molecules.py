"""Molecules that the model has never seen: at frozen weights, fine-tuned, and from scratch.

Each run starts cold. A short one has little time to evaluate, so it is measured off the clock.
"""

import argparse
from pathlib import Path

from ase import Atoms, units

import globe_ferminet as gf
from benchmarks.first_row.references import reference
from benchmarks.turns import command
from globe_ferminet.chemistry import first_row
from globe_ferminet.storage.records import read_json
from globe_ferminet.vmc.statistics import format_energy

SCRATCH = "--config=joint.py:standard", "--config.system.use_pp=True"
SCRATCH_MINUTES, JUDGING_STEPS, FROZEN_STEPS = 20, 500, 100
SHORT_MINUTES = 10


def trained(out: Path, molecule: gf.Molecule, minutes: float, *words: str) -> Path:
    if not (out / "results.json").exists():
        out.parent.mkdir(parents=True, exist_ok=True)
        geometry = out.with_name("geometry.xyz")
        atoms = Atoms(molecule.symbols, molecule.coords)
        atoms.positions *= units.Bohr
        atoms.write(geometry, format="xyz", comment=f"name={molecule.name}")
        command(
            "train", geometry, *words, "--minutes", minutes, "--config.debug.seed=1", "--out", out
        )
    return out


def judged(out: Path, molecule: gf.Molecule, model: Path | str, steps: int) -> Path:
    if not (out / "results.json").exists():
        gf.evaluate(model, [molecule], steps=steps, out=out, overrides={"debug.seed": 1})
    return out


def show(folder: Path, molecule: gf.Molecule, out: Path) -> None:
    results = read_json(out / "results.json")
    [row] = results["molecules"]
    above = format_energy(1e3 * (row["energy"] - reference(folder, molecule)), 1e3 * row["error"])
    print(f"{molecule.name}, {out.name}: {above} mHa above, {results['training_steps']} steps")


if __name__ == "__main__":
    molecules = {molecule.name: molecule for molecule in first_row.unseen_molecules()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--model", default="pretrained:first-row")
    parser.add_argument("--minutes", nargs="*", type=float, default=[6.5, 13])
    parser.add_argument("--only", nargs="+", choices=list(molecules), default=list(molecules))
    args = parser.parse_args()
    gf.tune_process()
    for name in args.only:
        molecule, own = molecules[name], args.folder / name
        show(args.folder, molecule, trained(own / "scratch", molecule, SCRATCH_MINUTES, *SCRATCH))
        show(args.folder, molecule, judged(own / "frozen", molecule, args.model, FROZEN_STEPS))
        for minutes in args.minutes:
            run = trained(own / f"tuned_{minutes:g}", molecule, minutes, f"--init={args.model}")
            if minutes < SHORT_MINUTES:
                run = judged(own / "judged" / run.name, molecule, run, JUDGING_STEPS)
            show(args.folder, molecule, run)
