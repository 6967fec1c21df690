"""Benzene, with Moon alone."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import geometries
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = [geometries.benzene()]
    values = {"log.save_path": f"runs/benzene-{preset}", "network.network_type": "moon"}
    sizes = {"quick": {"batch_size": 64, "evaluate.steps": 100}, "paper": {}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
