"""CI vectors within an active space: its lowest states of one spin, and how to follow them."""

import math
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import fci, gto, lo
from scipy import linalg, optimize

_SPIN_SHIFT = 0.5  # hartree for each unit of S²
_START_DETERMINANTS = 400
_STARTS_PER_STATE = 4  # most have a higher spin

Vectors = Float[np.ndarray, "states up down"]  # by PySCF's strings of occupied orbitals


class Space(NamedTuple):
    electrons: int
    orbitals: int

    def by_spin(self, spin: int) -> tuple[int, int]:
        return (self.electrons + spin) // 2, (self.electrons - spin) // 2

    def states(self, spin: int) -> int:
        """The number of states that have exactly this spin, by Weyl's formula."""
        (up, down), size = self.by_spin(spin), self.orbitals + 1
        return (spin + 1) * math.comb(size, up + 1) * math.comb(size, down) // size

    def cores(self, mol: gto.Mole) -> int:
        """The number of doubly occupied orbitals below the space."""
        return (mol.nelectron - self.electrons) // 2

    def columns(self, mol: gto.Mole) -> slice:
        return slice(self.cores(mol), self.cores(mol) + self.orbitals)

    def split(self, mol: gto.Mole, orbitals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The core and the active ones among `orbitals`."""
        return orbitals[:, : self.cores(mol)], orbitals[:, self.columns(mol)]


def lowest_states(casci: Any, orbitals: np.ndarray, count: int) -> tuple[np.ndarray, Vectors]:
    """The energies and vectors of up to `count` states that have exactly the molecule's spin."""
    size, electrons, spin = casci.ncas, casci.nelecas, casci.mol.spin
    (one_body, core), two_body = casci.get_h1eff(orbitals), casci.get_h2eff(orbitals)
    solver = _with_spin(fci.direct_spin1.FCISolver(casci.mol))
    # Davidson's search stays within the symmetries of its start, so that must hold all low ones.
    places, matrix = solver.pspace(one_body, two_body, size, electrons, np=_START_DETERMINANTS)
    shape = [math.comb(size, own) for own in electrons]
    starts = np.zeros((min(_STARTS_PER_STATE * count, len(places)), math.prod(shape)))
    starts[:, places] = linalg.eigh(matrix)[1].T[: len(starts)]
    options = {"ecore": core, "nroots": count, "tol": 1e-7, "max_space": 12 + len(starts)}
    energies, vectors = solver.kernel(one_body, two_body, size, electrons, list(starts), **options)
    energies, vectors = np.atleast_1d(energies), np.reshape(vectors, (-1, *shape))
    pure = [fci.spin_square(one, size, electrons)[1] < spin + 1.5 for one in vectors]
    return energies[pure], vectors[pure]


def following_solver(mol: gto.Mole) -> Any:
    """A CI solver that returns the states most like those it starts from, in their order.

    Dynamic correlation can put a state lowest that an active space alone does not.
    """
    return _with_spin(_Following(mol))


def _with_spin(solver: Any) -> Any:
    spin = solver.mol.spin / 2
    return fci.addons.fix_spin(solver, _SPIN_SHIFT, spin * (spin + 1))


class _Following(fci.direct_spin1.FCISolver):
    def eig(self, op: Any, x0: Any = None, precond: Any = None, **options: Any) -> Any:
        def most_alike(values: Any, vectors: Any, _count: int, search: Any) -> tuple[Any, ...]:
            overlaps = np.array(x0) @ np.array(search["xs"][: len(vectors)]).T @ vectors
            chosen = optimize.linear_sum_assignment(overlaps**2, maximize=True)[1]
            return values[chosen], vectors[:, chosen], chosen

        return super().eig(op, x0, precond, **options, **({"pick": most_alike} if x0 else {}))


def densities(mol: gto.Mole, space: Space, vectors: Vectors) -> Float[np.ndarray, "states a a"]:
    """Each state's density matrix in the active orbitals, summed over the spins."""
    electrons = space.by_spin(mol.spin)
    return np.array([fci.direct_spin1.make_rdm1(one, space.orbitals, electrons) for one in vectors])


def rotated(mol: gto.Mole, space: Space, vectors: Vectors, rotation: np.ndarray) -> Vectors:
    """The same states, over the active orbitals times `rotation`."""
    electrons = space.by_spin(mol.spin)
    return np.array([fci.addons.transform_ci(one, electrons, rotation) for one in vectors])


def carried_over(mol: gto.Mole, vectors: Vectors, source: Space, target: Space) -> Vectors | None:
    """The states in another window of the same orbitals, or None if that cannot hold them."""

    def filled(space: Space, spin: int) -> np.ndarray:
        """Each string's occupied orbitals, the core's too, as the bits of an integer."""
        strings = fci.cistring.make_strings(range(space.orbitals), space.by_spin(mol.spin)[spin])
        return ((strings + 1) << (space.cores(mol) - shared)) - 1

    shared = min(source.cores(mol), target.cores(mol))
    up, down = (1.0 * (filled(target, spin)[:, None] == filled(source, spin)) for spin in (0, 1))
    kept = up @ vectors @ down.T
    flat = kept.reshape(len(kept), -1)
    if np.linalg.eigvalsh(flat @ flat.T).min() < 0.5:
        return None
    return lo.orth.vec_lowdin(flat.T).T.reshape(kept.shape)
