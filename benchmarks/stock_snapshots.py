"""Trains unmodified FermiNet on one molecule and keeps timed snapshots of its weights.

Run as `python -m benchmarks.stock_snapshots MOLECULE SIZE SECONDS DIR`. The clock starts
before FermiNet is imported, so it counts compilation and pretraining.
"""

import contextlib
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

SYSTEMS = {
    "H2": ([("H", 0.0), ("H", 1.4)], (1, 1)),
    "Li": ([("Li", 0.0)], (2, 1)),
    "LiH": ([("Li", 0.0), ("H", 3.015)], (2, 2)),
}
SNAPSHOT_SECONDS = 10


def stock_config(molecule: str, size: str) -> Any:
    """FermiNet's defaults, with the batch, moves and pretraining that suit a short CPU run."""
    from ferminet import base_config
    from ferminet.utils import system

    atoms, electrons = SYSTEMS[molecule]
    cfg = base_config.default()
    cfg.system.molecule = [system.Atom(symbol, (x, 0, 0)) for symbol, x in atoms]
    cfg.system.electrons = electrons
    cfg.batch_size = 256
    cfg.optim.laplacian = "folx"
    cfg.pretrain.iterations = 300
    cfg.mcmc.move_width = 0.2
    cfg.mcmc.adapt_frequency = 10
    cfg.mcmc.burn_in = 30
    cfg.debug.deterministic = True
    if size == "small":
        cfg.network.ferminet.hidden_dims = ((32, 8),) * 3
        cfg.network.determinants = 4
    return cfg


class OutOfTime(Exception):
    """Ends FermiNet's training loop."""


def main(molecule: str, size: str, seconds: float, folder: Path) -> None:
    start = time.monotonic()
    import jax
    from ferminet import checkpoint, train

    cfg = stock_config(molecule, size)
    cfg.log.save_path = str(folder)
    cfg.log.save_frequency = 0.0
    last = -np.inf

    def snapshot(_path: str, step: int, _data: Any, params: Any, *_: Any) -> None:
        nonlocal last
        elapsed = time.monotonic() - start
        if elapsed - last >= SNAPSHOT_SECONDS:
            last = elapsed
            leaves = [np.asarray(leaf)[0] for leaf in jax.tree.leaves(params)]
            extras = {"seconds": elapsed, "step": step}
            np.savez(folder / f"snapshot_{step:06d}.npz", *leaves, **extras)
            if elapsed > seconds:
                raise OutOfTime

    checkpoint.save = snapshot
    with contextlib.suppress(OutOfTime):
        train.train(cfg)


if __name__ == "__main__":
    main(sys.argv[1], sys.argv[2], float(sys.argv[3]), Path(sys.argv[4]))
