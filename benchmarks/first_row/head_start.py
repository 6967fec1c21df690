"""HCN, HOF and CH3F: a run from new weights, against a fine-tuning with a fifth of its time.

The short run's own error bar is too wide to tell, so its weights are measured again.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import globe_ferminet as gf
from benchmarks.systems import EXAMPLES
from globe_ferminet.storage.results import Results, stored_results
from globe_ferminet.text import format_energy

MOLECULES = "hcn", "hof", "ch3f"


def trained(file: Path, out: Path, minutes: float, *flags: str) -> Results:
    """From a cold start, with nothing compiled."""
    command = [sys.executable, "-m", "globe_ferminet", "train", str(file), "--out", str(out)]
    command += ["--minutes", str(minutes), "--config.debug.seed=1", *flags]
    with tempfile.TemporaryDirectory() as cache:
        subprocess.run(command, check=True, env=os.environ | {"XDG_CACHE_HOME": cache})
    results = stored_results(out)
    assert results
    return results


def summary(results: Results) -> str:
    [row] = results["molecules"]
    energy = format_energy(row["energy"], row["error"])
    return f"{energy}, variance {row['variance']:.3f}, after {results['training_steps']} steps"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", choices=MOLECULES)
    parser.add_argument("--minutes", type=float, default=20)
    args = parser.parse_args()
    gf.tune_process()
    for name in [args.only] if args.only else MOLECULES:
        file = EXAMPLES / f"{name}.xyz"
        new = trained(file, args.folder / f"{name}-new", args.minutes, "--init", "")
        trained(file, short := args.folder / f"{name}-tuned", args.minutes / 5)
        steps = new["molecules"][0]["steps"]
        tuned = gf.evaluate(short, steps=steps, overrides={"debug.seed": 2})
        print(f"{name}: from new weights {summary(new)}; fine-tuned {summary(tuned)}")
