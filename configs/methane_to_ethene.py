"""Fine-tunes the model of methane.py on 20 geometries of ethene."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.ethene_test()
    values = {
        "log.save_path": f"runs/methane_to_ethene-{preset}",
        "log.restore_path": f"runs/methane-{preset}",
    }
    sizes = {
        "quick": {"molecules_per_step": 4, "evaluate.steps": 100},
        "paper": {"optim.iterations": 16384},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
