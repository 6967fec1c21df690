"""Li, LiH, Be, B, Li2, F, Ne and N2 in one model."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.dissimilar_systems()
    values = {"log.save_path": f"runs/dissimilar-{preset}"}
    sizes = {"quick": {"optim.iterations": 2000}, "paper": {}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
