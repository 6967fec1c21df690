"""The H4 rectangle at six angles."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.h4_rectangles()
    values = {"log.save_path": f"runs/h4-{preset}"}
    sizes = {"quick": {}, "paper": {"molecules_per_step": 64, "optim.iterations": 16385}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
