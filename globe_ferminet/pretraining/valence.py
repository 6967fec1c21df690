"""Pretraining targets for a molecule with pseudopotentials."""

import functools
import warnings
from typing import Any

import numpy as np
from pyscf import gto, lib

from globe_ferminet.chemistry.molecule import Molecule, with_pseudopotentials
from globe_ferminet.chemistry.pseudopotentials import TYPE
from globe_ferminet.chemistry.structure import Structure, in_frame
from globe_ferminet.errors import InputError
from globe_ferminet.machine import pyscf_memory
from globe_ferminet.pretraining.hartree_fock import (
    HartreeFock,
    check_basis,
    projector,
    run_scf,
    solve_hartree_fock,
)


def valence_mole(
    molecule: Molecule, atoms: Any, basis: str, valence_basis: str, spin: int
) -> gto.Mole:
    """PySCF's molecule with its pseudopotentials. `atoms` lists (symbol, position in bohr)."""
    pseudo = molecule.pseudopotentials
    try:
        with warnings.catch_warnings(action="ignore"):  # PySCF's own advice on a missing basis
            return gto.M(
                atom=atoms,
                unit="bohr",
                basis={s: valence_basis if s in pseudo else basis for s in molecule.symbols},
                ecp=dict.fromkeys(pseudo, TYPE),
                charge=molecule.charge,
                spin=spin,
                verbose=0,
                max_memory=pyscf_memory(),
            )
    except (lib.exceptions.BasisNotFoundError, KeyError):
        raise InputError(
            f"PySCF lacks the basis {valence_basis!r} or {basis!r} for {molecule.name!r}. Set "
            "system.pp.basis=ccecp-cc-pvdz and pretrain.basis=cc-pvdz."
        ) from None


def frame_mole(structure: Structure, basis: str, valence_basis: str) -> gto.Mole:
    symbols = np.array(structure.molecule.symbols)[structure.order].tolist()
    atoms = list(zip(symbols, structure.coords, strict=True))
    singles = sum(orbital.occupation == 1 for orbital in structure.orbitals)
    return valence_mole(structure.molecule, atoms, basis, valence_basis, singles)


def solve_targets(structure: Structure, basis: str, valence_basis: str) -> HartreeFock:
    """Localised Hartree-Fock orbitals, under the molecule's own Hamiltonian.

    The mask of the localisation needs an all-electron minimal basis. So the all-electron valence
    orbitals are localised, and then projected on the occupied space with pseudopotentials.
    """
    if structure.template:
        # One solution for all its neighbours keeps their orbitals' signs and mixing alike.
        shared = _template_targets(structure.template, basis, valence_basis)
        mol = shared.basis.set_geom_(structure.coords, inplace=False)
        return HartreeFock(structure, mol, shared.coefficients)
    if not structure.molecule.pseudopotentials:
        return solve_hartree_fock(structure, basis)
    bare = with_pseudopotentials(structure.molecule, ())
    whole = solve_hartree_fock(in_frame(bare, structure.frame, structure.order), basis)
    valence = whole.coefficients[:, [*map(whole.structure.orbitals.index, structure.orbitals)]]
    mol, occupations = frame_mole(structure, basis, valence_basis), structure.occupied.sum(axis=0)
    with lib.with_omp_threads(1):
        overlap, cross = mol.intor("int1e_ovlp"), gto.intor_cross("int1e_ovlp", mol, whole.basis)
        moved = np.linalg.solve(overlap, cross @ valence)
        # Starting from the same state keeps open shells pointing the same way.
        up, down = (projector(moved[:, occupations > spin], overlap) for spin in (0, 1))
        solver = run_scf(mol, structure.molecule.name, np.array([up, down]) if mol.spin else 2 * up)
    coefficients = np.zeros_like(moved)
    for occupation in set(occupations):
        space, columns = (
            solver.mo_coeff[:, np.round(solver.mo_occ) == occupation],
            occupations == occupation,
        )
        mixing = space.T @ overlap @ moved[:, columns]
        coefficients[:, columns] = space @ (mixing / np.linalg.norm(mixing, axis=0))
    return HartreeFock(structure, mol, coefficients, solver.e_tot, solver.converged)


_template_targets = functools.lru_cache(maxsize=1)(solve_targets)


def check_bases(structure: Structure, basis: str, valence_basis: str) -> None:
    check_basis(structure, basis)
    if structure.molecule.pseudopotentials:
        frame_mole(structure, basis, valence_basis)
