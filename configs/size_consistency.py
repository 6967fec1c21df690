"""An H10 chain, and two of them 100 bohr apart, with the parameters of hydrogen.py unchanged."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import geometries
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    chain = geometries.hydrogen_chain(10, 1.8)
    molecules = [chain, geometries.distant_pair(chain)]
    values = {
        "log.save_path": f"runs/size_consistency-{preset}",
        "log.restore_path": f"runs/hydrogen-{preset}",
        "optim.iterations": 0,
    }
    sizes = {"quick": {"mcmc.burn_in": 60, "evaluate.steps": 300}, "paper": {}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
