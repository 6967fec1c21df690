"""Moon beside a FermiNet of like width, both in FermiNet's own trainer and at its defaults.

That trainer's walkers lag behind the wave function, so its log can show any energy. The figure to
compare is measured after it, at frozen weights and with a move width that mixes.
"""

import argparse
import functools
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np

from globe_ferminet import register, tune_process
from globe_ferminet.moments import moments
from globe_ferminet.plugin import replaced
from globe_ferminet.sampling.chains import TARGET_ACCEPTANCE
from globe_ferminet.settings.config_files import prepare_config
from globe_ferminet.settings.presets import PRESETS
from globe_ferminet.text import format_energy

STEPS, SETTLING, MEASURED = 300, 40, 80
SYSTEMS = {"H4": ("h4.py", {}), "H6": ("hn.py", {"system.natoms": 6}), "N2": ("diatomic.py", {})}
VALUES = {k: v for k, v in PRESETS["quick"].items() if k.startswith("network.moon")} | {
    "network.ferminet.hidden_dims": ((32, 16),) * 3,
    "network.determinants": 4,
    "batch_size": 128,
    "pretrain.iterations": 200,
    "optim.iterations": STEPS + SETTLING + MEASURED,
    "optim.laplacian": "folx",
    "debug.deterministic": True,
}


class Freezer:
    """Lets FermiNet's step train for STEPS, and discards its updates after that."""

    def __init__(self) -> None:
        self.energies: list[np.ndarray] = []
        self._width = 0.1

    def step(self, step: Callable[..., Any], data: Any, *args: Any) -> Any:
        params, state, key, width = args
        if len(self.energies) < STEPS:
            result = step(data, *args)
        else:
            copies = jax.tree.map(lambda x: x.copy(), (params, state))
            data, _, _, *rest = step(data, *copies, key, 0 * width + self._width)
            result = data, params, state, *rest
            if len(self.energies) < STEPS + SETTLING:
                self._width *= float(np.exp(np.mean(result[5]) - TARGET_ACCEPTANCE))
        self.energies.append(np.asarray(result[4].local_energy, float).ravel())
        return result


def run(system: str, network: str) -> None:
    from ferminet import base_config, train

    name, values = SYSTEMS[system]
    config = Path(train.__file__).parent / "configs" / name
    cfg = prepare_config(str(config), VALUES | values | {"network.network_type": network})
    freezer, make_step = Freezer(), train.make_kfac_training_step
    with (
        tempfile.TemporaryDirectory() as cfg.log.save_path,
        replaced(
            train,
            "make_kfac_training_step",
            lambda **k: functools.partial(freezer.step, make_step(**k)),
        ),
    ):
        train.train(base_config.resolve(cfg))
    for label, rows in [("logged", slice(STEPS - 50, STEPS)), ("frozen", slice(-MEASURED, None))]:
        mean, _, error, _ = moments(np.mean(freezer.energies[rows], axis=0)[None])
        print(f"{system} {network}, {label}: {format_energy(mean[0], error[0])}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--systems", nargs="+", choices=list(SYSTEMS), default=list(SYSTEMS))
    parser.add_argument("--networks", nargs="+", default=["moon", "ferminet"])
    args = parser.parse_args()
    tune_process()
    register()
    for system in args.systems:
        for network in args.networks:
            run(system, network)
