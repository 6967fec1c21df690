"""The training of `pretrained:first-row`, in stages: `first_row.py:2` continues the first."""

from typing import Any

from ml_collections import ConfigDict

from globe_ferminet.chemistry import first_row
from globe_ferminet.configs import joint_config
from globe_ferminet.errors import InputError
from globe_ferminet.plugin import host_command_errors

SHARED = {
    "system.use_pp": True,
    "system.active_space": "each",
    "batch_size": 512,
    "network.moon.width": 64,
    "network.moon.pair_width": 32,
    "network.moon.filter_hidden": 16,
    "network.guided.channels": 12,
    "network.guided.rydberg_p": False,
    "network.guided.doubles": False,
    "mcmc.burn_in": 10,
    "evaluate.steps": 2,
}


def _steps(count: int, rate: float, momentum: float, cool_down: float) -> dict[str, Any]:
    return {
        "optim.iterations": count,
        "optim.lr.rate": rate,
        "optim.spring.momentum": momentum,
        "optim.cool_down": cool_down,
    }


_ONE_DETERMINANT = {"system.active_space": "none"}
STAGES: dict[str, dict[str, Any]] = {
    "1": _ONE_DETERMINANT | _steps(1200, rate=0.015, momentum=0.9, cool_down=0.3),
    "2": _ONE_DETERMINANT | _steps(700, rate=0.004, momentum=0.98, cool_down=0.4),
    "3": _steps(2000, rate=0.004, momentum=0.98, cool_down=0.24),
    "4": _steps(2300, rate=0.004, momentum=0.98, cool_down=0.15),
    "5": _steps(1850, rate=0.008, momentum=0.98, cool_down=0.5),
    "6": _steps(1050, rate=0.003, momentum=0.98, cool_down=0.6),
    "7": _steps(2150, rate=0.003, momentum=0.98, cool_down=0.4),
    "8": _steps(2050, rate=0.002, momentum=0.98, cool_down=0.5),
    "9": _steps(3400, rate=0.005, momentum=0.98, cool_down=0.5),
}


def get_config(stage: str = "1") -> ConfigDict:
    with host_command_errors():
        if stage not in STAGES:
            raise InputError(f"first_row.py has no stage {stage!r}. Choose 1 to {len(STAGES)}.")
    number = int(stage)
    own = {
        "debug.seed": number,
        "log.save_path": f"runs/first-row-{number}",
        "log.restore_path": f"runs/first-row-{number - 1}" if number > 1 else "",
    }
    return joint_config(first_row.training_set(), "guided", SHARED | own | STAGES[stage])
