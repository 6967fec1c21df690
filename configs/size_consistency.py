"""Molecules alone and in pairs 100 bohr apart, with the weights of hydrogen.py unchanged."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import geometries
from globe_ferminet.configs import joint_config


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = [geometries.hydrogen_chain(10, 1.8), geometries.hydrogen_chain(2, 3.0)]
    molecules += [geometries.distant_pair(molecule) for molecule in molecules]
    values = {
        "log.save_path": f"runs/size_consistency-{preset}",
        "log.restore_path": f"runs/hydrogen-{preset}",
        "optim.iterations": 0,
    }
    sizes = {"quick": {"mcmc.burn_in": 100}, "paper": {}}
    return joint_config(molecules, preset, values | sizes.get(preset, {}))
