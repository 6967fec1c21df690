"""The correlation-consistent effective core potentials (ccECP), as arrays.

They are those of Bennett et al. 2017 and 2018 and Wang et al. 2019, and PySCF supplies the numbers.
"""

import functools

import numpy as np

TYPE = "ccecp"
_CHANNELS, _TERMS = 3, 6
NO_TERMS = np.zeros((_CHANNELS, _TERMS, 3))


def core_electrons(number: int) -> int:
    """How many the potential of this element stands for."""
    return 0 if number <= 2 else 2 if number <= 10 else 10


@functools.cache
def terms(symbol: str) -> np.ndarray:
    """(c, p, α) of each term c r^p exp(-α r²): for the local part, then the s and p projectors."""
    from pyscf.gto.basis import load_ecp  # slow to import

    table = NO_TERMS.copy()
    for momentum, by_power in load_ecp(TYPE, symbol)[1]:
        rows = [(c, n - 2, alpha) for n, group in enumerate(by_power) for alpha, c in group if c]
        table[momentum + 1, : len(rows)] = np.reshape(rows, (-1, 3))
    return table
