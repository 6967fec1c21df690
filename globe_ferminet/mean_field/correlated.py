"""MP2 in a diffuse basis, for the energy of moving or removing one electron.

Hartree-Fock misses an electron affinity by one or two electronvolts, and so cannot tell where an
electron belongs, or whether it is bound at all.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import gto, lo
from scipy import linalg
from scipy.sparse import csgraph

from globe_ferminet.chemistry.elements import BOHR_IN_ANGSTROM, ELEMENTS, NUMBERS
from globe_ferminet.chemistry.molecule import distance_matrix
from globe_ferminet.errors import InputError
from globe_ferminet.mean_field.determinant import Determinant, solve_determinant
from globe_ferminet.mean_field.orbital_spaces import canonical, mp2, orthonormal
from globe_ferminet.mean_field.scf import independent_functions

_BROKEN = 1.5  # times a bond's usual length
# In hartree: the most that orbital relaxation, and correlation, are taken to lower an energy.
_KOOPMANS_ERROR, _CORRELATION_GAIN = 0.25, 0.15
_TRIED_TRANSFERS = 3
_MOVED = 0.5  # electrons


def with_right_charges(
    mol: gto.Mole, diffuse_basis: dict[str, Any], solution: Determinant, name: str
) -> Determinant:
    """Moves electrons between distant fragments for as long as MP2 gains from that.

    An SCF keeps the charges that it starts with. NaF is ionic up to 8 Å and neutral beyond, while
    Hartree-Fock has a minimum for each on both sides, and prefers the atoms from 4 Å on.
    """
    if len(fragments := _fragments(mol)) == 1:
        return solution
    seen = [_populations(fragments, solution)]
    while True:
        rivals = [solution]
        for start in _transfers(mol, fragments, solution):
            try:
                found = solve_determinant(mol, False, name, start, held=True)
            except InputError:  # no solution has these charges
                continue
            own = _populations(fragments, found)
            new = all(np.abs(own - other).max() > _MOVED for other in seen)
            if new and found.energy < solution.energy + _CORRELATION_GAIN:
                seen.append(own)
                rivals.append(found)
        if len(rivals) == 1:
            return solution
        diffuse = mol.copy().build(False, False, basis=diffuse_basis)
        solved = [canonical(diffuse, _in_basis(diffuse, mol, x, name).orbitals) for x in rivals]
        if not (best := int(np.argmin([*map(_mp2_energy, solved)]))):
            return solution
        solution = rivals[best]


def detachment_energy(mol: gto.Mole, solution: Determinant, name: str) -> float:
    """The cost of removing one electron at this geometry, which is negative if it is unbound."""
    anion, left = canonical(mol, solution.orbitals), []
    for spin in (0, 1) if mol.spin else (1,):
        electrons = np.subtract(mol.nelec, np.arange(2) == spin)
        if electrons.min() >= 0:
            rest = mol.copy().set(charge=mol.charge + 1, spin=int(electrons[0] - electrons[1]))
            start = _occupied(anion.mo_coeff, electrons)
            found = solve_determinant(rest, False, name, start, held=True)
            left.append(_mp2_energy(canonical(rest, found.orbitals)))
    return min(left) - _mp2_energy(anion)


def _mp2_energy(solver: Any) -> float:
    return float(mp2(solver, frozen=0).e_tot if solver.mol.nelectron > 1 else solver.e_tot)


def _occupied(orbitals: np.ndarray, electrons: Any) -> Determinant:
    """The determinant of each spin's first orbitals."""
    filled = np.arange(max(electrons)) < np.reshape(electrons, (2, 1, 1))
    return Determinant(np.asarray(orbitals)[:, :, : max(electrons)] * filled, 0.0)


def _in_basis(diffuse: gto.Mole, mol: gto.Mole, solution: Determinant, name: str) -> Determinant:
    """A solution of `mol`, converged again in a larger basis."""
    overlap, orbitals = diffuse.intor("int1e_ovlp"), np.zeros((2, diffuse.nao, max(mol.nelec)))
    basis = independent_functions(overlap)
    projector = basis @ basis.T @ gto.intor_cross("int1e_ovlp", diffuse, mol)
    for own, theirs, count in zip(orbitals, solution.orbitals, mol.nelec, strict=True):
        own[:, :count] = orthonormal(projector @ theirs[:, :count], overlap)
    return solve_determinant(diffuse, False, name, Determinant(orbitals, 0.0), held=True)


def _fragments(mol: gto.Mole) -> list[np.ndarray]:
    """For each group of bonded atoms, the matrix that gives its Löwdin population."""
    radii = np.array([ELEMENTS[NUMBERS[symbol]].radius for symbol in mol.elements])
    lengths = BOHR_IN_ANGSTROM * distance_matrix(mol.atom_coords())
    count, labels = csgraph.connected_components(lengths < _BROKEN * np.add.outer(radii, radii))
    if count == 1:
        return [mol.intor("int1e_ovlp")]
    root = (overlap := mol.intor("int1e_ovlp")) @ lo.orth.lowdin(overlap)
    owners = np.repeat(labels, np.diff(mol.aoslice_by_atom()[:, 2:]).ravel())
    return [root[:, owners == k] @ root[:, owners == k].T for k in range(count)]


def _populations(fragments: list[np.ndarray], solution: Determinant) -> np.ndarray:
    return np.tensordot(fragments, solution.densities.sum(axis=0), 2)


def _transfers(
    mol: gto.Mole, fragments: list[np.ndarray], solution: Determinant
) -> list[Determinant]:
    """The cheapest determinants in which one electron has gone to another fragment."""
    solver, overlap = canonical(mol, solution.orbitals), mol.intor("int1e_ovlp")
    dipoles, found = mol.intor("int1e_r"), {}
    for spin, count in enumerate(mol.nelec):
        levels, orbitals = solver.mo_energy[spin], solver.mo_coeff[spin]
        holes = _frontier(fragments, levels[:count], orbitals[:, :count], -1)
        particles = _frontier(fragments, levels[count:], orbitals[:, count:], 0)
        for (source, below, hole), (target, above, particle) in itertools.product(holes, particles):
            distance = math.dist(hole @ dipoles @ hole, particle @ dipoles @ particle)
            if (
                source != target
                and (cost := above - below - 1 / max(distance, 1)) < _KOOPMANS_ERROR
            ):
                start = solution.orbitals.copy()
                start[spin] += np.outer(particle - hole, hole @ overlap @ start[spin])
                found[round(cost, 4)] = Determinant(
                    start, 0.0
                )  # transfers of equal cost are related by symmetry
    return [found[cost] for cost in sorted(found)[:_TRIED_TRANSFERS]]


def _frontier(
    fragments: list[np.ndarray], levels: np.ndarray, orbitals: np.ndarray, which: int
) -> Iterator[tuple[int, float, np.ndarray]]:
    """Each fragment's lowest or highest orbital within the span of these, with its energy."""
    for index, counter in enumerate(fragments):
        shares, mixing = linalg.eigh(orbitals.T @ counter @ orbitals)
        if (own := mixing[:, shares > 0.5]).size:
            energies, inner = linalg.eigh(own.T @ (levels[:, None] * own))
            yield index, energies[which], orbitals @ own @ inner[:, which]
