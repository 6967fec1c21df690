"""The N2 curve together with 20 geometries of ethene."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.nitrogen_curve() + paper_sets.ethene_test()
    values = {"log.save_path": f"runs/n2_with_ethene-{preset}"}
    sizes = {
        "quick": {"molecules_per_step": 4, "evaluate.steps": 100},
        "paper": {"optim.iterations": 40000},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
