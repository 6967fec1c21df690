"""Li, LiH, Be, B, Li2, F, Ne and N2 in one model."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import paper_sets
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = paper_sets.dissimilar_systems()
    values = {"log.save_path": f"runs/dissimilar-{preset}"}
    sizes = {
        # With so few walkers for each heavy system, short steps beat long ones.
        "quick": {
            "batch_size": 512,
            "pretrain.iterations": 2500,
            "pretrain.batch_size": 128,
            "optim.iterations": 6000,
            "optim.lr.rate": 0.04,
            "optim.lr.delay": 600.0,
            "optim.spring.damping": 1e-3,
            "optim.spring.max_step": 0.06,
            "optim.spring.max_spread": 0.0,  # it would stand in for the rescaling under test
            "mcmc.steps": 8,
        },
        "paper": {},
    }
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
