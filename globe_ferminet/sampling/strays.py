"""Finds walkers that are caught far from the nuclei, and starts them again from sound ones.

An envelope with a faint, slow term gives ψ a second maximum tens of bohr out. A walker there
cannot return through the gap in between, and its energies swamp those of all the others.
"""

from collections.abc import Sequence

import numpy as np
from jaxtyping import Bool, Float

from globe_ferminet.errors import Doubt
from globe_ferminet.sampling.chains import Chains
from globe_ferminet.structures.structure import Structure

# In an exponential tail, under one walker in a million lies this far beyond the median.
_QUARTILE_RANGES = 9
_NEAR = 9.0  # bohr; no walker within this is a stray, however narrow the quartiles are
_A_FEW, _SMALL_SHARE = 2, 0.01  # of a molecule's walkers


def find_strays(
    structure: Structure, walkers: Float[np.ndarray, "B 2 n 3"]
) -> Bool[np.ndarray, " B"]:
    """Marks walkers with an electron far beyond the others' range, which is wide in an anion."""
    electrons = walkers[:, :, : len(structure.orbitals)][:, structure.occupied]
    distances = np.linalg.norm(electrons[:, :, None] - structure.coords, axis=-1)
    reach = np.nan_to_num(distances.min(axis=2).max(axis=1))
    low, median, high = np.quantile(reach, [0.25, 0.5, 0.75])
    return reach > max(median + _QUARTILE_RANGES * (high - low), _NEAR)


def count_strays(structures: Sequence[Structure], chains: Chains) -> list[int]:
    return [int(find_strays(*one).sum()) for one in zip(structures, chains.walkers, strict=True)]


def restart_strays(structures: Sequence[Structure], chains: Chains) -> int:
    """Replaces each stray by a copy of a sound walker, and returns the number of strays."""
    strays = np.array([find_strays(*one) for one in zip(structures, chains.walkers, strict=True)])
    chains.replace_failed(range(len(structures)), ~strays)
    return int(strays.sum())


def restart_warnings(restarted: int, walkers: int) -> list[str]:
    """For a molecule whose strays were restarted before its evaluation."""
    text = f"{restarted} of {walkers} walkers were far from the nuclei, and were restarted"
    if restarted > max(_A_FEW, _SMALL_SHARE * walkers):
        cause = (
            "ψ has false weight there, which the energy leaves out, or the molecule is not bound"
        )
        return [Doubt(f"{text}; {cause}; train on this geometry for longer")]
    return [text] if restarted else []
