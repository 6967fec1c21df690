"""CASSCF states as arrays of one layout for every active space, for use in compiled functions.

Each spin's orbitals stand in n + v columns: the active ones of its first determinant, its core,
padding, and its other active ones from the last column backwards. Every determinant holds the
columns k to n, and any k of the k + v others, which are the `Window`.
"""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import fci

from globe_ferminet.mean_field.states.casscf import Casscf


class Window(NamedTuple):
    active: int = 0  # k
    virtuals: int = 0  # v

    @property
    def strings(self) -> list[tuple[int, ...]]:
        """The columns of each determinant of one spin, counted within the window."""
        return [*itertools.combinations(range(self.active + self.virtuals), self.active)]

    @property
    def size(self) -> int:
        return math.comb(self.active + self.virtuals, self.active)


def window_of(found: Casscf, electrons: tuple[int, int]) -> Window:
    fewest, most = sorted(count - found.core.shape[1] for count in electrons)
    virtuals = found.active.shape[1] - fewest
    return Window(most, virtuals) if virtuals else Window()


def columns(
    found: Casscf, electrons: tuple[int, int], count: int
) -> Float[np.ndarray, "2 functions count"]:
    orbitals = np.zeros((2, len(found.core), count))
    for own, total in zip(orbitals, electrons, strict=True):
        filled, empty = np.split(found.active, [total - found.core.shape[1]], axis=1)
        own[:, :total] = np.hstack([filled, found.core])
        own[:, count - empty.shape[1] :] = empty[:, ::-1]
    return orbitals


def weights(
    found: Casscf, electrons: tuple[int, int], state: int, window: Window, powers: Sequence[int]
) -> Float[np.ndarray, "directions strings strings"]:
    """The CI coefficients of a state, and then the directions in which training may change them.

    Each direction counts the electrons in natural orbitals, weighted by one of `powers`. That keeps
    the state's spin and symmetry, needs no convention for the orbitals, and suits any molecule.
    """
    if not window.active:
        return single_determinant(window, powers)
    own, size = found.weights[state], found.active.shape[1]
    active = [count - found.core.shape[1] for count in electrons]
    upright = sorted(active, reverse=True)
    excess = fci.direct_spin1.make_rdm1(own, size, upright) - np.eye(size)
    directions = [own]
    for power in powers:
        counted = fci.direct_spin1.contract_1e(
            np.linalg.matrix_power(excess, power), own, size, upright
        )
        directions.append(counted - np.vdot(own, counted) * own)
    stack = np.array(directions) if active == upright else np.swapaxes(directions, 1, 2)
    up, down = (_placement(size, count, window) for count in active)
    return up.T @ stack @ down


def single_determinant(
    window: Window, powers: Sequence[int]
) -> Float[np.ndarray, "directions strings strings"]:
    """The CI table, as `weights` gives it, of a molecule without an active space."""
    table = np.zeros((1 + len(powers), window.size, window.size))
    table[0, 0, 0] = 1
    return table


def leading_terms(
    ci: Float[np.ndarray, "strings strings"], most: int, least_share: float
) -> Float[np.ndarray, "2 terms strings"]:
    """A state's largest products of a function of the up electrons and one of the down electrons.

    They come from the singular values of the CI coefficients, which no mixing of the active
    orbitals changes. A term fades to zero as it falls to `least_share` of the first, or to the size
    of the first beyond the `most`, so that ψ stays continuous along a curve.
    """
    up, sizes, down = np.linalg.svd(ci)
    width = least_share * sizes[0]
    shares = np.clip((sizes - max([width, *sizes[most:]])) / width, 0, 1)
    weighted = (sizes * shares**2 * (3 - 2 * shares))[:, None] * down
    return np.array([up.T, weighted])[:, :most]


def _placement(orbitals: int, electrons: int, window: Window) -> np.ndarray:
    """The map from PySCF's strings to the window's, whose further columns are always occupied."""
    places = {string: place for place, string in enumerate(window.strings)}
    strings = fci.cistring.gen_occslst(range(orbitals), electrons)
    matrix, further = np.zeros((len(strings), window.size)), window.active - electrons
    for row, string in zip(matrix, strings.tolist(), strict=True):
        low = [k for k in string if k < electrons]
        high = [k + further for k in string if k >= electrons]
        row[places[*low, *range(electrons, window.active), *high]] = (-1) ** (further * len(high))
    return matrix
