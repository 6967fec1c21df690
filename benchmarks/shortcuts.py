"""What narrow heads and a limited rank cost in energy: LiH at the paper's sizes, at equal steps."""

import argparse
from pathlib import Path

import globe_ferminet as gf
from benchmarks.step_time import NARROW_HEADS
from benchmarks.systems import EXAMPLES
from globe_ferminet.settings.keys import Settings, flat_settings
from globe_ferminet.settings.presets import PRESETS

_PAPER_SIZES = {
    key: value
    for key, value in flat_settings(Settings()).items()
    if key.startswith("network.") and key in PRESETS["quick"]
}
_BUDGET = {"pretrain.iterations": 300, "optim.iterations": 300, "evaluate.steps": 250}
VARIANTS = {
    "full": {},
    "narrow": NARROW_HEADS,
    "narrow_rank_64": NARROW_HEADS | {"optim.spring.rank": 64},
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=list(VARIANTS), default=list(VARIANTS))
    args = parser.parse_args()
    gf.tune_process()
    for name in args.only:
        values = _PAPER_SIZES | _BUDGET | {"debug.seed": 1} | VARIANTS[name]
        out = args.folder / name
        gf.train(EXAMPLES / "lih.xyz", out=out, config="joint.py:standard", overrides=values)
