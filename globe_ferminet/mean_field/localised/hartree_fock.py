"""Restricted (open-shell) Hartree-Fock orbitals in the frame, as targets for pretraining."""

import dataclasses
import logging
from typing import Any

import numpy as np
from pyscf import gto, lib, scf

from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.molecule import Molecule, relabelled
from globe_ferminet.mean_field.localised.localisation import basis_mask, fit_to_mask
from globe_ferminet.mean_field.localised.stretched import shorter_geometries
from globe_ferminet.mean_field.scf import converge, with_faint_field
from globe_ferminet.structures.structure import Structure

_log = logging.getLogger(__name__)
_MINIMAL_BASIS = "sto-6g"
_LARGER_BASES = ("6-31g", "cc-pvdz", "cc-pvtz")
_LONE_PAIR_POPULATION = 1.7


@dataclasses.dataclass(frozen=True)
class HartreeFock:
    structure: Structure
    basis: gto.Mole
    coefficients: np.ndarray  # (basis functions, localised orbitals)
    energy: float | None = None  # None for orbitals that were solved at another geometry
    converged: bool = True


def high_spin_molecule(structure: Structure) -> Molecule:
    """The molecule in its frame, with all unpaired electrons up, even on distant fragments."""
    unpaired = sum(orbital.occupation == 1 for orbital in structure.orbitals)
    return relabelled(structure.molecule_in_frame, spin=unpaired)


def check_basis(structure: Structure, name: str) -> gto.Mole:
    """The all-electron molecule, in a larger basis if the named one has too few functions."""
    molecule = relabelled(high_spin_molecule(structure), pseudopotentials=())
    for basis in (name, *_LARGER_BASES):
        mol = to_pyscf(molecule, basis, "Set pretrain.basis=sto-6g.")
        if mol.nao >= len(structure.orbitals):
            break
    return mol


def projector(orbitals: np.ndarray, overlap: np.ndarray) -> np.ndarray:
    """The density matrix of the space that the orbitals span."""
    return orbitals @ np.linalg.solve(orbitals.T @ overlap @ orbitals, orbitals.T)


def _bonding_guess(structure: Structure, mol: gto.Mole) -> np.ndarray | None:
    density = None
    for coords in shorter_geometries(structure):
        solver = with_faint_field(scf.RHF(mol.set_geom_(coords, inplace=False)))
        solver.set(max_cycle=100, chkfile=None).kernel(density)
        density = solver.make_rdm1()
    return density


def run_scf(mol: gto.Mole, name: str, guess: np.ndarray | None = None) -> Any:
    """The restricted solution, with a warning if it has not converged."""
    solver = converge(with_faint_field(scf.RHF(mol)), guess)
    if not solver.converged:
        _log.warning(
            "Hartree-Fock for %r did not converge, even with a level shift and a second-order "
            "solver. Pretraining uses its last orbitals, so training may take longer. Check the "
            "geometry, charge and spin.",
            name,
        )
    return solver


def solve_hartree_fock(structure: Structure, basis: str = _MINIMAL_BASIS) -> HartreeFock:
    mol, minimal = check_basis(structure, basis), check_basis(structure, _MINIMAL_BASIS)
    with lib.with_omp_threads(1):  # also makes the result reproducible
        solver = run_scf(mol, structure.molecule.name, _bonding_guess(structure, mol))
        # The mask names the functions of a minimal basis.
        projected = scf.addons.project_mo_nr2nr(mol, solver.mo_coeff, minimal)
        orders = _function_orders(minimal, (projected * solver.mo_occ) @ projected.T)
    fits = [_localise(structure, projected, solver.mo_occ, order) for order in orders]
    mixing, _ = min(fits, key=lambda fit: round(fit[1], 4))
    return HartreeFock(structure, mol, solver.mo_coeff @ mixing, solver.e_tot, solver.converged)


def _function_orders(mol: gto.Mole, density: np.ndarray) -> list[list[list[int]]]:
    """Each atom's functions shell by shell and, if that differs, with filled p first.

    The mask gives the first p functions to lone pairs, whichever way these point in the frame.
    """
    atoms = [range(start, stop) for *_, start, stop in mol.aoslice_by_atom()]
    empty = np.diag(density @ mol.intor("int1e_ovlp")) < _LONE_PAIR_POPULATION
    # PySCF lists 3s before 2p, which would give an inner orbital a valence function.
    labels = [label[2] for label in mol.ao_labels(fmt=False)]
    shells = [(int(label[:-1]), "spdf".index(label[-1])) for label in labels]
    listed = [sorted(own, key=lambda f: shells[f]) for own in atoms]
    filled_first = [sorted(own, key=lambda f: (shells[f], empty[f])) for own in atoms]
    return [listed] if filled_first == listed else [listed, filled_first]


def _localise(
    structure: Structure, coefficients: np.ndarray, filling: np.ndarray, functions: list[list[int]]
) -> tuple[np.ndarray, float]:
    """Doubly and singly occupied orbitals mix only among themselves, which keeps the state."""
    mask = basis_mask(structure.orbitals, functions)
    occupations = structure.occupied.sum(axis=0)
    mixing = np.zeros((len(filling), len(occupations)))
    total = 0.0
    for occupation in set(occupations):
        sources, columns = np.round(filling) == occupation, occupations == occupation
        block, loss = fit_to_mask(coefficients[:, sources], mask[:, columns])
        mixing[np.ix_(sources, columns)] = block
        total += loss
    return mixing, total
