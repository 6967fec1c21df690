"""The training of `pretrained:first-row`."""

from ml_collections import ConfigDict

from globe_ferminet.chemistry import first_row
from globe_ferminet.configs import joint_config


def get_config() -> ConfigDict:
    values = {
        "log.save_path": "runs/first-row",
        "debug.seed": 1,
        "system.use_pp": True,
        "batch_size": 512,
        "network.anchored_frame": True,
        "network.moon.width": 64,
        "network.globe.width": 64,
        "network.globe.message_width": 32,
        "network.globe.layers": 2,
        "network.globe.filter_hidden": 24,
        "network.globe.filter_width": 12,
        "pretrain.batch_size": 128,
        "pretrain.iterations": 6000,
        "optim.iterations": 9000,
        # A geometry waits 26 steps for its turn, and meanwhile takes the noise of all the others.
        "optim.lr.rate": 0.003,
        "optim.lr.delay": 6000.0,
        "optim.spring.max_step": 0.015,
        "optim.spring.momentum": 0.98,
        "optim.spring.keep_norm": True,
        "mcmc.steps": 8,
        "mcmc.burn_in": 10,
        "evaluate.steps": 40,
    }
    return joint_config(first_row.training_set(), "standard", values)
