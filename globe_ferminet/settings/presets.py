"""The presets: named sets of values for the config keys."""

from typing import Any

from globe_ferminet.networks.guided.family import GUIDED

RECIPE = "(default recipe)"  # in place of a preset's name: the molecules choose one
SIZED_KEYS = (
    "batch_size",
    "network.moon.width",
    "optim.iterations",
    "pretrain.batch_size",
    "pretrain.iterations",
    "system.pp.points",
)
FEW_ELECTRONS = 4  # up to LiH and Be, which a network of `quick`'s size describes well

PRESETS: dict[str, dict[str, Any]] = {
    "quick": {
        "batch_size": 240,
        "network.determinants": 4,
        "network.moon.width": 32,
        "network.moon.pair_width": 16,
        "network.moon.layers": 2,
        "network.moon.filter_hidden": 8,
        "network.globe.width": 16,
        "network.globe.message_width": 8,
        "network.globe.layers": 1,
        "network.globe.head_layers": 1,
        "network.globe.filter_hidden": 8,
        "network.globe.filter_width": 8,
        "network.ferminet.hidden_dims": ((32, 8),) * 3,
        "pretrain.iterations": 600,
        "pretrain.basis": "cc-pvdz",
        "pretrain.batch_size": 48,
        "optim.iterations": 1200,
        "optim.clip_local_energy": 10.0,
        "optim.lr.delay": 200.0,
        "optim.spring.damping": 1e-4,
        "optim.spring.max_step": 0.15,
        "optim.spring.max_spread": 0.4,
        "mcmc.burn_in": 30,
        "mcmc.steps": 0,
        "mcmc.blocks": 2,
        "mcmc.local_scaling": 1.0,
        "evaluate.steps": 1600,
        "log.save_frequency": 0.5,
    },
    "paper": {
        "batch_size": 4096,
        "pretrain.iterations": 10_000,
        "pretrain.lr.rate": 1e-3,
        "pretrain.lr.decay": 1.0,
        "pretrain.cool_down": 0.0,
        "optim.iterations": 60_000,
        "optim.optimizer": "cg",
        "optim.lr.delay": 100.0,
        "mcmc.steps": 40,
        "mcmc.burn_in": 1000,
        "mcmc.move_width": 0.02,
        "mcmc.adapt_frequency": 20,
        "log.save_frequency": 10.0,
    },
}
PRESETS["standard"] = (
    PRESETS["quick"]
    | dict.fromkeys(SIZED_KEYS)
    | {
        "network.cores.scaled_features": True,
        "network.cores.exact_cusp": True,
        "network.cores.exact_pair_cusp": True,
        "network.cores.graded_filters": True,
        "network.determinant_spread": 0.05,
        "network.slowest_decay": 0.5,
        "network.fragment_frame": True,
        "pretrain.core_share": 0.1,
        "optim.cool_down": 0.5,
        "optim.clip_local_energy": 60.0,  # at 5, it hides the electrons inside a core from the step
        "optim.spring.damping": 1e-3,
        "optim.spring.balance": True,
        "optim.spring.rank": 1024,
        "optim.spring.max_step": 0.03,
        "optim.spring.max_spread": 0.0,
        "optim.lr.rate": 0.015,
        "optim.lr.delay": 1000.0,
        "mcmc.steps": 5,
        "evaluate.steps": 1000,
        "log.save_frequency": 1.0,
    }
)

PRESETS["guided"] = PRESETS["standard"] | {
    "network.network_type": GUIDED,
    "pretrain.iterations": 0,
    "optim.spring.max_step": 0.1,
}
# Steps as long as those for new parameters are so noisy that they undo a model's training.
GUIDED_FINE_TUNING = {"optim.lr.rate": 0.005, "optim.spring.momentum": 0.98}

# The plain `quick` preset reaches chemical accuracy on LiH with too little margin.
BEYOND_QUICK = {
    "batch_size": 360,
    "network.cores.exact_cusp": True,
    "optim.cool_down": 0.5,
    "evaluate.steps": 1200,
}
PRESETS["small"] = (
    PRESETS["quick"]
    | BEYOND_QUICK
    | {
        # Distant fragments then add up, and no envelope can hold a walker far from the nuclei.
        "network.determinant_spread": 0.05,
        "network.fragment_frame": True,
        "network.slowest_decay": 0.5,
    }
)
