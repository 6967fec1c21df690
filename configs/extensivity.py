"""Chains from H2 to H20, with the parameters of hydrogen.py unchanged."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.growing_chains()
    values = {
        "log.save_path": f"runs/extensivity-{preset}",
        "log.restore_path": f"runs/hydrogen-{preset}",
        "optim.iterations": 0,
    }
    sizes = {"quick": {"mcmc.burn_in": 100, "evaluate.steps": 100}, "paper": {}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
