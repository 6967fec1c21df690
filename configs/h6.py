"""23 H6 chains with alternating gaps. Also the source of h6_to_h10.py."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.alternating_chains(6)
    values = {"log.save_path": f"runs/h6-{preset}"}
    sizes = {
        "quick": {"molecules_per_step": 8, "evaluate.steps": 100},
        "paper": {"molecules_per_step": 64, "optim.iterations": 16385},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
