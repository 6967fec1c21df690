"""The size ablation: dissimilar.py with twice the width and twice the determinants."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.dissimilar_systems()
    values = {"log.save_path": f"runs/dissimilar_wide-{preset}"}
    sizes = {
        "quick": {"optim.iterations": 2000, "network.moon.width": 64, "network.determinants": 8},
        "paper": {"network.moon.width": 512, "network.determinants": 32},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
