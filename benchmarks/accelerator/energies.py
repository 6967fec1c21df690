"""Trains H2, Li and LiH in one model, and judges them against the exact energies."""

import tempfile
from pathlib import Path

from benchmarks.accelerator.rows import Row, run_module
from globe_ferminet.chemistry.molecule import molecule_from_json
from globe_ferminet.reports.references import find_reference
from globe_ferminet.storage.records import read_json
from globe_ferminet.text import format_energy

SHORT = {"pretrain.iterations": 300, "optim.iterations": 300, "evaluate.steps": 300}
ALLOWED, ALLOWED_IF_SHORT = 1.6, 5.0  # mHa above the exact energy
SIGMAS = 4  # below it


def check(folder: Path, small: bool) -> list[Row]:
    run = Path(tempfile.mkdtemp(prefix="joint-", dir=folder))  # a finished one would not train
    flags = [f"--config.{k}={v}" for k, v in ({"debug.seed": 1} | (SHORT if small else {})).items()]
    run_module(folder / "energies.log", "globe_ferminet", "train", "--out", run, *flags)
    results, allowed = read_json(run / "results.json"), ALLOWED_IF_SHORT if small else ALLOWED
    rows = []
    for row in results["molecules"]:
        exact = find_reference(molecule_from_json(row))
        assert exact
        gap, error = 1e3 * (row["energy"] - exact.energy), 1e3 * row["error"]
        rows.append(
            Row(
                row["name"],
                f"{format_energy(gap, error)} mHa above exact, {row['status']}",
                {key: row[key] for key in ("energy", "error", "variance", "status")},
                f"from -{SIGMAS} errors to {allowed} mHa",
                -SIGMAS * error < gap < allowed and row["status"] == "ok",
            )
        )
    steps, seconds = results["training_steps"], results["training_seconds"]
    text = f"{steps} steps; {seconds:.0f} s with compiling and pretraining"
    return [*rows, Row("training", text, {"steps": steps, "seconds": seconds})]
