"""Fine-tunes the shipped model on small molecules together, and measures others without training.

It judges a change to the form of ψ by what carries over. Tune on `--set validation` alone.
"""

import argparse
import json
from pathlib import Path

import globe_ferminet as gf
from benchmarks.first_row import frozen, w4
from globe_ferminet.chemistry import first_row

SETS = {"validation": ["hoo", "hooh", "c2h4"], "test": ["hof", "of", "o2", "no", "hcn"]}
TRAINING = {
    "system.active_space": "none",
    "batch_size": 256,
    "molecules_per_step": 8,
    "mcmc.burn_in": 10,
    "debug.seed": 1,
}


def small_molecules() -> list[gf.Molecule]:
    """The first geometry of each neutral species with N, O or F, and with up to four atoms."""
    return [
        molecule
        for molecule in first_row.training_set()
        if molecule.name.endswith(" 1")
        and not molecule.charge
        and len(molecule.symbols) <= 4
        and "B" not in molecule.symbols
        and molecule.numbers.max() > 6
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("gmtkn55", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--set", choices=list(SETS), default="validation")
    parser.add_argument("--training-steps", type=int, default=2000)
    parser.add_argument("--steps", type=int, default=400)
    parser.add_argument("--keys", type=json.loads, default={}, help="config keys, as JSON")
    args = parser.parse_args()
    gf.tune_process()
    lengths, run = (
        {"optim.iterations": args.training_steps, "evaluate.steps": 2},
        args.folder / "run",
    )
    values = TRAINING | lengths | args.keys
    gf.train(small_molecules(), out=run, init="pretrained:first-row", overrides=values)
    known = {m.name: (m, e) for m, e in w4.atomisation_energies(args.gmtkn55).items()}
    binding = dict(known[name] for name in SETS[args.set])
    rows = frozen.measure(str(run), list(binding), args.folder / args.set, args.steps)
    frozen.show_energies(rows, binding)
