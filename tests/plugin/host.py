"""Runs the real FermiNet's command."""

import sys
from pathlib import Path

import numpy as np

from tests.helpers import flags, read_rows, run

ROOT = Path(__file__).parents[2]
JOINT, EXTEND = (ROOT / "globe_ferminet/configs" / name for name in ("joint.py", "extend.py"))
PATCH = ROOT / "third_party_patches/ferminet-entry-points.patch"
SHORT = {
    "batch_size": 32,
    "pretrain.iterations": 5,
    "mcmc.burn_in": 2,
    "optim.iterations": 4,
    "debug.deterministic": True,
}


def stock(name):
    import ferminet

    return Path(ferminet.__file__).parent / "configs" / name


def ferminet(config, values, **kwargs):
    return run(
        [sys.executable, "-m", "ferminet.main", "--config", str(config), *flags(values)], **kwargs
    )


def succeeded(result):
    assert result.returncode == 0, result.stderr[-3000:]
    return result


def logged(folder, column="energy"):
    return np.array([float(row[column]) for row in read_rows(folder / "train_stats.csv")])
