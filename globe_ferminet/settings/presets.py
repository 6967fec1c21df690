"""The presets, the sizes that some take from the molecules, and the default recipe."""

import logging
import math
from collections.abc import Sequence
from typing import Any

from globe_ferminet.chemistry.elements import ELEMENTS
from globe_ferminet.chemistry.molecule import Molecule, with_pseudopotentials
from globe_ferminet.networks.registry import GUIDED
from globe_ferminet.settings.hamiltonian import has_valence_shell

_log = logging.getLogger(__name__)
SIZED_KEYS = (
    "batch_size",
    "network.moon.width",
    "optim.iterations",
    "pretrain.batch_size",
    "pretrain.iterations",
    "system.pp.points",
)
FEW_ELECTRONS = 4  # up to LiH and Be, which a network of `quick`'s size describes well
_BORON, _NEON = 5, 10
_HEAVY = [element.symbol for number, element in ELEMENTS.items() if number >= _BORON]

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
# The noise of the steps that suit new weights would undo what a trained model knows.
GUIDED_FINE_TUNING = {"optim.lr.rate": 0.003, "optim.spring.momentum": 0.98}

# The bare `quick` preset reaches chemical accuracy on LiH with too little margin.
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


def recipe_hamiltonian(molecules: Sequence[Molecule]) -> dict[str, Any]:
    """The default recipe's keys for ccECP, which it puts on every element from boron on.

    The elements of an ion such as C5+ or Na+, which has nothing outside the cores, keep theirs in
    the whole job, so that its energies can be subtracted.
    """
    ions = [molecule for molecule in molecules if _is_stripped(molecule)]
    heavy = [symbol for symbol in _HEAVY if not any(symbol in ion.symbols for ion in ions)]
    if ions:
        _log.info("%s has no valence shell, so its elements keep all electrons.", ions[0].name)
    if not any(symbol in heavy for molecule in molecules for symbol in molecule.symbols):
        return {}
    return {"system.use_pp": True, "system.pp.symbols": heavy}


def recipe_preset(molecules: Sequence[Molecule], may_guide: bool) -> str:
    """The default recipe's preset, for molecules that already have their pseudopotentials."""
    light = all(molecule.numbers.max() < _BORON for molecule in molecules)
    if light and all(
        sum(m.electrons) <= FEW_ELECTRONS and not m.pseudopotentials for m in molecules
    ):
        return "small"
    return "guided" if may_guide and not light and all(map(_guides_well, molecules)) else "standard"


def _guides_well(molecule: Molecule) -> bool:
    """The reference's basis is too coarse for a core beyond neon, and for an ion such as C5+."""
    heavy_core = ((molecule.core_electrons == 0) & (molecule.numbers > _NEON)).any()
    return not (heavy_core or _is_stripped(molecule))


def _is_stripped(molecule: Molecule) -> bool:
    """Whether the recipe's pseudopotentials would leave it no valence shell."""
    return not has_valence_shell(with_pseudopotentials(molecule, _HEAVY))


def sizes_for(molecules: Sequence[Molecule], per_step: int, guided: bool) -> dict[str, int]:
    """The values of SIZED_KEYS, for molecules that already have their pseudopotentials."""
    electrons = max(sum(molecule.electrons) for molecule in molecules)
    together = math.sqrt(min(len(molecules), per_step))
    # On four points, a p projector's noise is several times that of the wave function.
    p_projectors = any((molecule.core_electrons > 2).any() for molecule in molecules)
    width = 32 if electrons <= FEW_ELECTRONS else 64 if electrons <= 20 else 128
    if guided:  # it has no orbitals to learn, and its molecules share nearly all that it does learn
        width, together = 32 if electrons <= 8 else 3 * width // 4, math.sqrt(together)
    return {
        "batch_size": 16 * round(16 * together),
        "network.moon.width": width,
        "optim.iterations": round(750 * electrons * together),
        "pretrain.batch_size": 16 * round(3 * together),
        "pretrain.iterations": round((400 + 100 * electrons) * together),
        "system.pp.points": 6 if p_projectors else 4,
    }
