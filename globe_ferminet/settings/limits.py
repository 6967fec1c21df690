"""FermiNet's options that our networks or our trainer cannot honour, and their refusal."""

from collections.abc import Mapping
from typing import Any

from globe_ferminet.errors import InputError

# FermiNet's options that our networks cannot honour: the only value they may have, and the feature.
NETWORK_LIMITS: dict[str, tuple[Any, str]] = {
    "network.complex": (False, "Complex wave functions"),
    "system.make_local_energy_fn": ("", "Custom Hamiltonians and periodic systems"),
    "network.make_feature_layer_fn": ("", "Custom input features and periodic systems"),
    "network.make_envelope_fn": ("", "Custom envelopes and periodic systems"),
    "system.ndim": (3, "Dimensions other than three"),
    "network.full_det": (True, "Block-diagonal determinants"),
    "network.jastrow": ("default", "Other Jastrow factors"),
    "network.ferminet.use_last_layer": (False, "Variants of FermiNet's layers"),
    "network.ferminet.schnet_electron_electron_convolutions": ((), "SchNet convolutions"),
    "network.ferminet.schnet_electron_nuclear_convolutions": ((), "SchNet convolutions"),
    "network.ferminet.electron_nuclear_aux_dims": ((), "Electron-nuclear streams"),
    "network.ferminet.nuclear_embedding_dim": (0, "Nuclear embeddings"),
}
# Those that only FermiNet's own trainer honours.
TRAINER_LIMITS: dict[str, tuple[Any, str]] = {
    "optim.objective": ("vmc", "Objectives other than the energy"),
    "optim.center_at_clip": (True, "Uncentred gradients"),
    "optim.kfac.momentum": (0.0, "KFAC steps with momentum"),
    "optim.kfac.l2_reg": (0.0, "KFAC steps with weight decay"),
    "optim.kfac.cov_update_every": (1, "Skipped curvature updates"),
    "optim.kfac.register_only_generic": (False, "KFAC steps without Kronecker blocks"),
    "mcmc.use_hmc": (False, "Hamiltonian Monte Carlo moves"),
    "mcmc.init_means": ((), "Custom starting positions"),
    "pretrain.method": ("hf", "Other pretraining methods"),
    "pretrain.scf_fraction": (1.0, "Pretraining samples from the network"),
    "log.walkers": (False, "Logs of walkers"),
    "log.local_energies": (False, "Logs of local energies"),
    "log.features": (False, "Logs of features"),
}


def refuse_unsupported(values: Mapping[str, Any], limits: Mapping[str, tuple[Any, str]]) -> None:
    for key, (allowed, feature) in limits.items():
        value = values.get(key, allowed)
        if value != allowed and (value or allowed):
            part = "trainer" if key in TRAINER_LIMITS else "networks"
            raise InputError(
                f"{feature} are not supported by globe-ferminet's {part}, but {key} is "
                f"{value!r}. Set it to "
                f"{allowed!r}, or use FermiNet's own {part}."
            )
