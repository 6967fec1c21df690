"""H2, Li and LiH in one model. Presets: `quick` (the default), `small`, `standard` and `paper`."""

from ml_collections import ConfigDict

from globe_ferminet import Molecule
from globe_ferminet.configs import joint_config
from globe_ferminet.settings.config import suggest
from globe_ferminet.settings.presets import BEYOND_QUICK


def get_config(preset: str = "quick") -> ConfigDict:
    molecules = [
        Molecule(["H", "H"], [[0, 0, 0], [1.4, 0, 0]], name="H2"),
        Molecule(["Li"], [[0, 0, 0]], name="Li"),
        Molecule(["Li", "H"], [[0, 0, 0], [3.015, 0, 0]], name="LiH"),
    ]
    return suggest(joint_config(molecules, preset), BEYOND_QUICK if preset == "quick" else {})
