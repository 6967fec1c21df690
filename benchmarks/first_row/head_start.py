"""HCN, HOF and CH3F: a run from new weights, against a fine-tuning with a fifth of its time."""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.systems import EXAMPLES
from globe_ferminet.storage.results import stored_results
from globe_ferminet.vmc.statistics import format_energy

MOLECULES = "hcn", "hof", "ch3f"


def trained(file: Path, out: Path, minutes: float, *flags: str) -> str:
    """From a cold start, with nothing compiled."""
    command = [sys.executable, "-m", "globe_ferminet", "train", str(file), "--out", str(out)]
    command += ["--minutes", str(minutes), "--config.debug.seed=1", *flags]
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(command, check=True, env=os.environ | {"XDG_CACHE_HOME": cache})
    results = stored_results(out)
    assert results
    [row] = results["molecules"]
    return f"{format_energy(row['energy'], row['error'])} after {results['training_steps']} steps"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=MOLECULES)
    parser.add_argument("--minutes", type=float, default=20)
    args = parser.parse_args()
    for name in [args.only] if args.only else MOLECULES:
        file = EXAMPLES / f"{name}.xyz"
        new = trained(file, args.folder / f"{name}-new", args.minutes, "--init", "")
        tuned = trained(file, args.folder / f"{name}-tuned", args.minutes / 5)
        print(f"{name}: from new weights {new}; fine-tuned {tuned}")
