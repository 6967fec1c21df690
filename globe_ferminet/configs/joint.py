"""H2, Li and LiH in one model. Presets: `quick` (the default), `standard` and `paper`."""

from ml_collections import ConfigDict

from globe_ferminet import Molecule
from globe_ferminet.configs import joint_config

# The bare preset reaches chemical accuracy on LiH with too little margin.
BEYOND_QUICK = {
    "batch_size": 360,
    "network.cores.exact_cusp": True,
    "optim.cool_down": 0.5,
    "evaluate.steps": 1200,
}


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = [
        Molecule(["H", "H"], [[0, 0, 0], [1.4, 0, 0]], name="H2"),
        Molecule(["Li"], [[0, 0, 0]], name="Li"),
        Molecule(["Li", "H"], [[0, 0, 0], [3.015, 0, 0]], name="LiH"),
    ]
    return joint_config(molecules, preset, BEYOND_QUICK if preset == "quick" else {})
