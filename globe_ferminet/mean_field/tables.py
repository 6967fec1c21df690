"""A mean-field solution as arrays of one size for every element, so that it is data to a program.

Each atom has the same slots: SHELLS[l] radial functions of degree l, times the monomials
x^a y^b z^c of that degree in PySCF's order. A slot that an element's basis lacks holds zeros.
"""

import functools
import warnings
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import gto, lib

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.pseudopotentials import TYPE
from globe_ferminet.errors import InputError

SHELLS = 5, 4, 2  # s, p and d. Higher degrees are left out of the basis: f gained nothing on water.
MONOMIALS = tuple((degree + 1) * (degree + 2) // 2 for degree in range(len(SHELLS)))
PRIMITIVES = 28
# cc-pVTZ's 1s function ripples in these bare cores, too finely for a network to mend. That alone
# gives oxygen a variance of 1. They take their s and p functions from cc-pVQZ.
_ROUGH_CORES = "B", "C", "N", "O", "F", "Ne"
_TAIL = 3.0  # times the width of the most diffuse Gaussian
_DIFFUSE = 3.3  # from one exponent to the next
_RYDBERG_P = {"H": 0.11, "He": 0.22}  # midway between cc-pVTZ's last p exponent and the diffuse one


class Gaussians(NamedTuple):
    exponents: Float[Any, "M P"]
    contractions: Float[Any, "M P shells"]
    tail_starts: Float[Any, " M"]  # the radius beyond which the functions decay exponentially
    orbitals: list[Float[Any, "2 M shells monomials n+v"]]  # by degree
    weights: Float[Any, "directions strings strings"]  # of the determinants: `expansion.weights`


def basis_of(
    molecule: Molecule, name: str, diffuse: bool = False, rydberg_p: bool = False
) -> dict[str, Any]:
    """Each element's functions, as PySCF takes them.

    H and He get diffuse functions only in a molecule without any heavier element.
    """
    light = molecule.numbers.max() <= 2
    basis = {}
    for symbol, number in zip(molecule.symbols, molecule.numbers, strict=True):
        # In a molecule, a second set would nearly repeat that of the neighbours.
        sets = 1 + (len(molecule.symbols) == 1) if light else int(number > 2)
        own = f"{TYPE}-{name}" if symbol in molecule.pseudopotentials else name
        sets *= diffuse and "aug" not in name.lower()
        basis[symbol] = _shells(symbol, own, sets)
        if rydberg_p and light and sets == 1:
            # Without a p function of middle range, H2+ has its 2pπ state above 2sσ.
            basis[symbol] = [*basis[symbol], [1, [_RYDBERG_P[symbol], 1.0]]]
            basis[symbol].sort(key=lambda shell: shell[0])
    return basis


@functools.cache
def _shells(symbol: str, name: str, diffuse_sets: int) -> list[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):  # PySCF's own advice on a missing basis
            shells = gto.basis.load(name, symbol)
    except (lib.exceptions.BasisNotFoundError, KeyError):
        shells = []
    if name.lower() == "cc-pvtz" and symbol in _ROUGH_CORES and not diffuse_sets:
        finer = [shell for shell in gto.basis.load("cc-pVQZ", symbol) if shell[0] < 2]
        shells = finer + [shell for shell in shells if shell[0] >= 2]
    shells = [shell for shell in shells if shell[0] < len(SHELLS)]
    degrees = [shell[0] for shell in shells for _ in shell[-1][1:]]
    exponents = {row[0] for shell in shells for row in shell[1:]}
    if not 0 < len(exponents) <= PRIMITIVES or any(
        degrees.count(degree) > count for degree, count in enumerate(SHELLS)
    ):
        raise InputError(
            f"PySCF has no basis {name!r} for {symbol}, or it is larger than triple zeta. Set "
            "network.guided.basis=cc-pVTZ."
        )
    for degree in (0, 1) if diffuse_sets else ():
        alike = [shell for shell in shells if shell[0] == (0 if symbol in ("H", "He") else degree)]
        free = [shell for shell in alike if len(shell) == 2] or alike  # with one primitive
        least = min(row[0] for shell in free for row in shell[1:] if row[0] in exponents)
        further = range(1, 1 + min(diffuse_sets, SHELLS[degree] - degrees.count(degree)))
        shells = shells + [[degree, [least / _DIFFUSE**k, 1.0]] for k in further]
    return sorted(shells, key=lambda shell: shell[0])


def tabulate(
    mol: gto.Mole, orbitals: Float[np.ndarray, "2 functions n"], weights: np.ndarray
) -> Gaussians:
    exponents = np.zeros((mol.natm, PRIMITIVES))
    contractions = np.zeros((mol.natm, PRIMITIVES, sum(SHELLS)))
    for atom in range(mol.natm):
        own = np.unique(np.concatenate([*map(mol.bas_exp, mol.atom_shell_ids(atom))]))
        exponents[atom, : len(own)] = own
    for shell, atom, degree, slots in _places(mol):
        alphas = mol.bas_exp(shell)
        rows = (exponents[atom] == alphas[:, None]).argmax(axis=1)
        columns = sum(SHELLS[:degree]) + slots
        radial = mol.bas_ctr_coeff(shell) * gto.gto_norm(degree, alphas)[:, None]
        contractions[atom][np.ix_(rows, columns)] = radial
    return Gaussians(
        exponents, contractions, _TAIL / np.sqrt(exponents[:, 0]), in_slots(mol, orbitals), weights
    )


def blank_gaussians(columns: int, weights: np.ndarray) -> Gaussians:
    """The tables of no atom."""
    orbitals = [np.zeros((2, 0, *size, columns)) for size in zip(SHELLS, MONOMIALS, strict=True)]
    sizes = (0, PRIMITIVES), (0, PRIMITIVES, sum(SHELLS))
    return Gaussians(np.zeros(sizes[0]), np.zeros(sizes[1]), np.zeros(0), orbitals, weights)


def in_slots(mol: gto.Mole, orbitals: Float[np.ndarray, "... functions n"]) -> list[np.ndarray]:
    """Coefficients of PySCF's functions as those of each degree's slots, (..., M, k, m, n)."""
    lead, n = orbitals.shape[:-2], orbitals.shape[-1]
    tables = [np.zeros((*lead, mol.natm, *size, n)) for size in zip(SHELLS, MONOMIALS, strict=True)]
    for shell, atom, degree, slots in _places(mol):
        rows = orbitals[..., slice(*mol.ao_loc[shell : shell + 2]), :]
        rows = rows.reshape(*lead, len(slots), 2 * degree + 1, n)
        tables[degree][..., atom, slots[0] : slots[-1] + 1, :, :] = gto.cart2sph(degree) @ rows
    return tables


def _places(mol: gto.Mole) -> list[tuple[int, int, int, np.ndarray]]:
    """Each of PySCF's shells, with its atom, its degree, and the slots of its radial functions."""
    taken, places = np.zeros((mol.natm, len(SHELLS)), int), []
    for shell in range(mol.nbas):
        atom, degree = mol.bas_atom(shell), mol.bas_angular(shell)
        places.append((shell, atom, degree, taken[atom, degree] + np.arange(mol.bas_nctr(shell))))
        taken[atom, degree] += mol.bas_nctr(shell)
    return places
