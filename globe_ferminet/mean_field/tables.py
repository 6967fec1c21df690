"""A mean-field solution as arrays of one size for every element, for use in compiled functions.

Each atom has the same slots: `shells[l]` radial functions of angular momentum l, times the
monomials x^a y^b z^c of degree l in PySCF's order. A slot that a basis lacks holds zeros.
"""

import dataclasses
import functools
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from pyscf import gto, lib

from globe_ferminet.chemistry.molecule import Molecule
from globe_ferminet.chemistry.pseudopotentials import TYPE
from globe_ferminet.constraints import Symbols
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.valence_orbitals import HOLES, valence_overlaps


@dataclasses.dataclass(frozen=True)
class ReferenceForm:
    """The constants that shape a reference wave function. Runs store them; no key sets them."""

    shells: tuple[int, ...] = (5, 4, 2)  # s, p and d; f functions gained nothing on water
    primitives: int = 28
    # With all electrons, cc-pVTZ's 1s function of these elements has ripples that are too fine for
    # a network to mend, and give oxygen a variance of 1. They take s and p functions from cc-pVQZ.
    rough_cores: Symbols = ("B", "C", "N", "O", "F", "Ne")
    tail: float = 3.0  # times the width of the most diffuse Gaussian
    diffuse_ratio: float = 3.3  # from one exponent to the next
    rydberg_exponents: tuple[float, ...] = (0.11, 0.22)  # of a middle p function of H and of He
    # Powers of a natural occupation less 1. High ones tell nearly full or empty orbitals apart.
    powers: tuple[int, ...] = (1, 3, 15, 2, 8)
    virtual_shells: tuple[int, ...] = (3, 3, 2)  # those of `shells` that doubles excite into
    most_terms: int = 6  # this and the next are those of `expansion.leading_terms`
    least_share: float = 0.3

    @property
    def slots(self) -> list[tuple[int, int]]:
        """The numbers of radial functions and of monomials, by angular momentum."""
        return [(count, (k + 1) * (k + 2) // 2) for k, count in enumerate(self.shells)]


@dataclasses.dataclass(frozen=True)
class MeanFieldSettings:
    basis: str = "cc-pVTZ"  # atoms with a pseudopotential get its ccECP twin
    restricted: bool = False  # RHF or ROHF, however far a bond is stretched
    rydberg_p: bool = True  # a second diffuse p function in molecules of H and He alone
    form: ReferenceForm = ReferenceForm()


class Gaussians(NamedTuple):
    exponents: Float[Any, "M P"]
    contractions: Float[Any, "M P shells"]
    tail_starts: Float[Any, " M"]  # the radius beyond which the functions decay exponentially
    orbitals: list[Float[Any, "2 M shells monomials n+v"]]  # by angular momentum
    weights: Float[Any, "directions strings strings"]  # the CI table of `expansion.weights`
    factors: Float[Any, "2 terms strings"]  # of `expansion.leading_terms`
    holes: Float[Any, "2 M 4 n+v"]  # the overlaps of the atoms' valence orbitals with the orbitals
    duals: Float[Any, "2 M K n+v"]  # the part of each virtual function along each orbital

    @property
    def responding(self) -> list[Any]:
        """The tables that change with the nuclei."""
        return [*self.orbitals, *self[4:]]

    def with_responding(self, tables: Sequence[Any]) -> "Gaussians":
        count = len(self.orbitals)
        return Gaussians(*self[:3], [*tables[:count]], *tables[count:])


def basis_of(molecule: Molecule, settings: MeanFieldSettings, diffuse: bool) -> dict[str, Any]:
    """Each element's functions, as PySCF takes them.

    H and He get diffuse functions only in a molecule without any heavier element.
    """
    light, name, form = molecule.numbers.max() <= 2, settings.basis, settings.form
    basis = {}
    for symbol, number in zip(molecule.symbols, molecule.numbers, strict=True):
        # In a molecule, a second set would nearly repeat that of the neighbours.
        sets = 1 + (len(molecule.symbols) == 1) if light else int(number > 2)
        own = f"{TYPE}-{name}" if symbol in molecule.pseudopotentials else name
        sets *= diffuse and "aug" not in name.lower()
        basis[symbol] = _shells(symbol, own, sets, form)
        if settings.rydberg_p and light and sets == 1:
            # Without a p function of middle range, H2+ has its 2pπ state above 2sσ.
            basis[symbol] = [*basis[symbol], [1, [form.rydberg_exponents[number - 1], 1.0]]]
            basis[symbol].sort(key=lambda shell: shell[0])
    return basis


@functools.cache
def _shells(symbol: str, name: str, diffuse_sets: int, form: ReferenceForm) -> list[Any]:
    try:
        with warnings.catch_warnings(action="ignore"):  # PySCF's own advice on a missing basis
            shells = gto.basis.load(name, symbol)
    except (lib.exceptions.BasisNotFoundError, KeyError):
        shells = []
    if name.lower() == "cc-pvtz" and symbol in (form.rough_cores or ()) and not diffuse_sets:
        finer = [shell for shell in gto.basis.load("cc-pVQZ", symbol) if shell[0] < 2]
        shells = finer + [shell for shell in shells if shell[0] >= 2]
    shells = [shell for shell in shells if shell[0] < len(form.shells)]
    momenta = [shell[0] for shell in shells for _ in shell[-1][1:]]
    exponents = {row[0] for shell in shells for row in shell[1:]}
    if not 0 < len(exponents) <= form.primitives or any(
        momenta.count(ell) > count for ell, count in enumerate(form.shells)
    ):
        raise InputError(
            f"PySCF has no basis {name!r} for {symbol}, or it is larger than triple zeta. Set "
            "network.guided.basis=cc-pVTZ."
        )
    for ell in (0, 1) if diffuse_sets else ():
        alike = [shell for shell in shells if shell[0] == (0 if symbol in ("H", "He") else ell)]
        free = [shell for shell in alike if len(shell) == 2] or alike  # with one primitive
        least = min(row[0] for shell in free for row in shell[1:] if row[0] in exponents)
        further = range(1, 1 + min(diffuse_sets, form.shells[ell] - momenta.count(ell)))
        shells = shells + [[ell, [least / form.diffuse_ratio**k, 1.0]] for k in further]
    return sorted(shells, key=lambda shell: shell[0])


def tabulate(
    mol: gto.Mole,
    orbitals: Float[np.ndarray, "2 functions n"],
    weights: np.ndarray,
    factors: np.ndarray,
    form: ReferenceForm,
) -> Gaussians:
    exponents = np.zeros((mol.natm, form.primitives))
    contractions = np.zeros((mol.natm, form.primitives, sum(form.shells)))
    for atom in range(mol.natm):
        own = np.unique(np.concatenate([*map(mol.bas_exp, mol.atom_shell_ids(atom))]))
        exponents[atom, : len(own)] = own
    for shell, atom, ell, slots in _places(mol, form):
        alphas = mol.bas_exp(shell)
        rows = (exponents[atom] == alphas[:, None]).argmax(axis=1)
        columns = sum(form.shells[:ell]) + slots
        radial = mol.bas_ctr_coeff(shell) * gto.gto_norm(ell, alphas)[:, None]
        contractions[atom][np.ix_(rows, columns)] = radial
    return Gaussians(
        exponents,
        contractions,
        form.tail / np.sqrt(exponents[:, 0]),
        _in_slots(mol, orbitals, form),
        weights,
        factors,
        valence_overlaps(mol) @ orbitals[:, None],
        _duals(mol, orbitals, form),
    )


def blank_gaussians(
    atoms: int, columns: int, terms: int, strings: int, form: ReferenceForm
) -> Gaussians:
    """Tables of zeros, in the shapes to which those of `tabulate` are padded."""
    virtuals = sum((2 * ell + 1) * count for ell, count in enumerate(form.virtual_shells))
    return Gaussians(
        np.zeros((atoms, form.primitives)),
        np.zeros((atoms, form.primitives, sum(form.shells))),
        np.zeros(atoms),
        [np.zeros((2, atoms, *size, columns)) for size in form.slots],
        np.zeros((1 + len(form.powers), strings, strings)),
        np.zeros((2, terms, strings)),
        np.zeros((2, atoms, HOLES, columns)),
        np.zeros((2, atoms, virtuals, columns)),
    )


def _duals(mol: gto.Mole, orbitals: np.ndarray, form: ReferenceForm) -> np.ndarray:
    overlaps = mol.intor("int1e_ovlp") @ orbitals
    duals = overlaps @ np.linalg.pinv(orbitals.swapaxes(1, 2) @ overlaps, hermitian=True)
    tables = zip(_by_shell(mol, duals, form), form.virtual_shells, strict=True)
    shape = 2, mol.natm, -1, orbitals.shape[-1]
    return np.concatenate([table[:, :, :count].reshape(shape) for table, count in tables], axis=2)


def _in_slots(mol: gto.Mole, orbitals: np.ndarray, form: ReferenceForm) -> list[np.ndarray]:
    return [gto.cart2sph(ell) @ table for ell, table in enumerate(_by_shell(mol, orbitals, form))]


def _by_shell(
    mol: gto.Mole, orbitals: Float[np.ndarray, "2 functions n"], form: ReferenceForm
) -> list[np.ndarray]:
    """Rearranges PySCF's rows into a table (2, M, k, 2l + 1, n) for each angular momentum l."""
    n = orbitals.shape[-1]
    tables = [np.zeros((2, mol.natm, k, 2 * ell + 1, n)) for ell, k in enumerate(form.shells)]
    for shell, atom, ell, slots in _places(mol, form):
        rows = orbitals[:, slice(*mol.ao_loc[shell : shell + 2])]
        tables[ell][:, atom, slots[0] : slots[-1] + 1] = rows.reshape(2, len(slots), -1, n)
    return tables


def _places(mol: gto.Mole, form: ReferenceForm) -> list[tuple[int, int, int, np.ndarray]]:
    """Each of PySCF's shells, with its atom, angular momentum, and radial functions' slots."""
    taken, places = np.zeros((mol.natm, len(form.shells)), int), []
    for shell in range(mol.nbas):
        atom, ell = mol.bas_atom(shell), mol.bas_angular(shell)
        places.append((shell, atom, ell, taken[atom, ell] + np.arange(mol.bas_nctr(shell))))
        taken[atom, ell] += mol.bas_nctr(shell)
    return places
