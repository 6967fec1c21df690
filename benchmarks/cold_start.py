"""From a cold start: the seconds to the first step on water, and to evaluate it to 1 mHa.

Run as `python -m benchmarks.cold_start DIR`, with a new folder.
"""

import subprocess
import sys
import time
from pathlib import Path

from benchmarks.systems import EXAMPLES
from benchmarks.turns import COLD, command
from globe_ferminet.storage.files import read_csv
from globe_ferminet.storage.folder import RESULTS, STATS
from globe_ferminet.storage.records import read_json
from globe_ferminet.text import format_energy


def first_step(run: Path) -> float:
    """Trains from new weights for five minutes. The clock starts before Python does."""
    words = ["train", EXAMPLES / "water.xyz", "--init=", "--out", run, "--config.debug.seed=1"]
    stats, began = run / STATS, time.monotonic()
    with subprocess.Popen(
        [sys.executable, "-m", "globe_ferminet", *words, "--minutes=5"], env=COLD
    ) as process:
        while process.poll() is None and not (stats.exists() and read_csv(stats)):
            time.sleep(0.2)
        return time.monotonic() - began


if __name__ == "__main__":
    run = Path(sys.argv[1])
    print(f"The first step ended after {first_step(run):.0f} s.", flush=True)
    command("evaluate", run, "--error=0.001", "--config.debug.seed=2", "--out", run / "judged")
    trained, [row] = read_json(run / RESULTS), read_json(run / "judged" / RESULTS)["molecules"]
    print(
        f"{trained['training_steps']} steps in {trained['training_seconds']:.0f} s gave "
        f"{format_energy(row['energy'], row['error'])}, measured in {row['steps']} steps."
    )
