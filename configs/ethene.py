"""30 geometries of ethene: the source of ethene_to_cyclobutadiene.py."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.ethene_training()
    values = {"log.save_path": f"runs/ethene-{preset}"}
    sizes = {"quick": {"molecules_per_step": 4, "evaluate.steps": 100}, "paper": {}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
