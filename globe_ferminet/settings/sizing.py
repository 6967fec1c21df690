"""The keys that the `standard` preset leaves open, and how they follow from the molecules."""

import math
from collections.abc import Sequence

from globe_ferminet.chemistry.molecule import Molecule

SIZED_KEYS = (
    "batch_size",
    "network.moon.width",
    "optim.iterations",
    "pretrain.batch_size",
    "pretrain.iterations",
    "system.pp.points",
)


def sizes_for(molecules: Sequence[Molecule], molecules_per_step: int) -> dict[str, int]:
    """The molecules must already have their pseudopotentials."""
    electrons = max(sum(molecule.electrons) for molecule in molecules)
    together = math.sqrt(min(len(molecules), molecules_per_step))
    # On four points, a p projector's noise is several times that of the wave function.
    p_projectors = any((molecule.core_electrons > 2).any() for molecule in molecules)
    return {
        "batch_size": 16 * round(16 * together),
        "network.moon.width": 32 if electrons <= 4 else 64 if electrons <= 20 else 128,
        "optim.iterations": round(750 * electrons * together),
        "pretrain.batch_size": 16 * round(3 * together),
        "pretrain.iterations": round((400 + 100 * electrons) * together),
        "system.pp.points": 6 if p_projectors else 4,
    }
