"""Fine-tunes the model of ethene.py on the two states of cyclobutadiene."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.cyclobutadienes()
    values = {
        "log.save_path": f"runs/ethene_to_cyclobutadiene-{preset}",
        "log.restore_path": f"runs/ethene-{preset}",
    }
    sizes = {
        "quick": {"batch_size": 128, "evaluate.steps": 100},
        "paper": {"optim.iterations": 16384},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
