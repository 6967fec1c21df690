"""Checks the device that JAX finds. Writes accelerator.json and accelerator.txt into DIR."""

import argparse
import importlib.metadata
import json
import os
import platform
import time
from pathlib import Path
from typing import Any

from benchmarks.accelerator import agreement, energies, speed
from benchmarks.accelerator.rows import Row
from globe_ferminet.errors import exit_on_error
from globe_ferminet.laplacian.hints import ACCELERATOR_PATHS
from globe_ferminet.runs.runtime import start_runtime
from globe_ferminet.settings.keys import Settings
from globe_ferminet.storage.files import write_text
from globe_ferminet.text import text_table

PARTS = {"agreement": agreement.check, "energies": energies.check, "speed": speed.check}
VERDICTS = {True: "passed", False: "FAILED", None: ""}


def describe_platform() -> dict[str, Any]:
    os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] = "false"  # the parts' processes need the memory
    return start_runtime(Settings()).about() | {
        "accelerator_paths_forced": bool(os.environ.get(ACCELERATOR_PATHS)),
        "python": platform.python_version(),
        "jax": importlib.metadata.version("jax"),
    }


def run_part(name: str, folder: Path, small: bool) -> dict[str, Any]:
    """A part that breaks is recorded as failed, so that the others still run."""
    began = time.monotonic()
    try:
        rows = PARTS[name](folder, small)
    except RuntimeError as error:
        rows = [Row("error", str(error), passed=False)]
    return {"seconds": round(time.monotonic() - began), "rows": [row._asdict() for row in rows]}


def table(record: dict[str, Any]) -> str:
    rows = [["part", "subject", "found", "limit", ""]]
    for name, part in record["parts"].items():
        title = f"{name} ({part['seconds']} s)"
        for index, row in enumerate(part["rows"]):
            cells = row["subject"], row["text"], row["limit"], VERDICTS[row["passed"]]
            rows.append([title * (index == 0), *cells])
    heading = ", ".join(f"{key}: {value}" for key, value in record["platform"].items())
    return f"{heading}\n\n{text_table(rows)}\n"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accelerator", description=__doc__)
    parser.add_argument("folder", type=Path, metavar="DIR")
    parser.add_argument("--only", nargs="+", choices=list(PARTS), default=list(PARTS))
    args = parser.parse_args()
    record: dict[str, Any] = {"platform": describe_platform(), "parts": {}}
    print(table(record).splitlines()[0], flush=True)
    if (path := args.folder / "accelerator.json").exists():
        stored = json.loads(path.read_bytes())
        if stored.get("platform") != record["platform"]:
            parser.error(f"{path} is from another platform. Choose another folder.")
        record = stored
    (details := args.folder / "details").mkdir(parents=True, exist_ok=True)
    for name in args.only:
        record["parts"][name] = run_part(name, details, record["platform"]["platform"] == "cpu")
        write_text(path, json.dumps(record, indent=1) + "\n")
        write_text(path.with_suffix(".txt"), table(record))
        print(f"{name} took {record['parts'][name]['seconds']} s.", flush=True)
    print(table(record))
    rows = [row for part in record["parts"].values() for row in part["rows"]]
    raise SystemExit(any(row["passed"] is False for row in rows))


if __name__ == "__main__":
    with exit_on_error():
        main()
