"""H4, H6 and H10 in one model. Also the source of size_consistency.py and extensivity.py."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.hydrogen_systems()
    values = {"log.save_path": f"runs/hydrogen-{preset}"}
    sizes = {
        "quick": {
            "molecules_per_step": 8,
            "pretrain.iterations": 1500,
            "optim.iterations": 5000,
            "optim.lr.delay": 500.0,
            "evaluate.steps": 200,
        },
        "paper": {"molecules_per_step": 64, "optim.iterations": 16385},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
