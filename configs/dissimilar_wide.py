"""The size ablation: dissimilar.py with twice the width and twice the determinants."""

import runpy
from pathlib import Path

from ml_collections import ConfigDict


def get_config(preset: str = "quick") -> ConfigDict:
    cfg = runpy.run_path(str(Path(__file__).with_name("dissimilar.py")))["get_config"](preset)
    cfg.network.moon.width = 2 * (cfg.network.moon.width or 64)  # `standard` would choose 64
    cfg.network.determinants *= 2
    cfg.log.save_path = f"runs/dissimilar_wide-{preset}"
    return cfg
