"""The N2 curve together with ten H10 chains."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.nitrogen_curve() + paper_sets.even_h10()
    values = {"log.save_path": f"runs/n2_with_h10-{preset}"}
    sizes = {
        "quick": {"molecules_per_step": 4, "evaluate.steps": 100},
        "paper": {"optim.iterations": 30000},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
