"""`make results`: runs what the folder lacks, then prints the tables and draws the figures."""

import argparse
from pathlib import Path

from benchmarks.claims.figures import CLAIMS, draw
from benchmarks.claims.jobs import JOBS

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--runs", type=Path, default=Path("runs/claims"))
parser.add_argument("--figures", type=Path, default=Path("docs/figures"))
parser.add_argument("--only", nargs="+", choices=[*CLAIMS, *JOBS], default=list(CLAIMS))
args = parser.parse_args()


def run(name: str) -> None:
    if (args.runs / name / "results.json").exists():
        return
    if earlier := JOBS[name].init or JOBS[name].continues:
        run(earlier)
    JOBS[name].run(args.runs, name)


for chosen in args.only:
    for job in JOBS:
        if chosen in (job, job.partition("/")[0]):
            run(job)
    if chosen in CLAIMS:
        draw(chosen, args.runs, args.figures)
