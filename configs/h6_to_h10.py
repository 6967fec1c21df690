"""Fine-tunes the model of h6.py on 23 H10 chains."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.alternating_chains(10)
    values = {"log.save_path": f"runs/h6_to_h10-{preset}", "log.restore_path": f"runs/h6-{preset}"}
    sizes = {
        "quick": {"molecules_per_step": 4, "mcmc.steps": 6, "evaluate.steps": 100},
        "paper": {"optim.iterations": 16384},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
