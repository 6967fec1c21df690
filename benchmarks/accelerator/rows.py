"""What every part of the check gives: rows of one table."""

import subprocess
import sys
from pathlib import Path
from typing import Any, NamedTuple

from benchmarks.turns import COLD


class Row(NamedTuple):
    subject: str
    text: str  # the figure, for people
    figures: dict[str, Any] = {}
    limit: str = ""
    passed: bool | None = None  # None for a figure that has no limit


def run_module(log: Path, *words: Any, **environment: str) -> None:
    """Runs `python -m` in a process of its own, which frees the device when it ends."""
    with log.open("w") as file:
        command = [sys.executable, "-m", *map(str, words)]
        if subprocess.call(command, env=COLD | environment, stdout=file, stderr=file):
            raise RuntimeError(f"{words[0]} failed; see {log}")
