"""Puts the parameters of a finished stage of `first_row.py` into the package."""

import argparse
import shutil
from pathlib import Path

from benchmarks.first_row.export import export_weights
from globe_ferminet.storage.folder import read_run
from globe_ferminet.storage.shipped import MODELS

# The run's own values suit hundreds of geometries whose walkers have already settled.
FOR_ONE_MOLECULE = {
    "batch_size": 256,
    "mcmc.burn_in": 30,
    "evaluate.steps": 500,
    "system.active_space": "auto",
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    run, target = parser.parse_args().run, MODELS / "first-row"
    manifest, checkpoint = read_run(run)
    if checkpoint.record["step"] < manifest.settings.planned_steps:
        raise SystemExit(f"{run} has not finished. Run its command again.")
    shutil.rmtree(target, ignore_errors=True)
    export_weights(run, target, FOR_ONE_MOLECULE)
