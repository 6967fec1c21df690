"""Pretraining targets for a molecule with pseudopotentials."""

import functools

import numpy as np
from pyscf import gto, lib

from globe_ferminet.chemistry.conversions import to_pyscf
from globe_ferminet.chemistry.molecule import Molecule, with_pseudopotentials
from globe_ferminet.mean_field.localised.hartree_fock import (
    HartreeFock,
    check_basis,
    high_spin_molecule,
    projector,
    run_scf,
    solve_hartree_fock,
)
from globe_ferminet.structures.structure import Structure, in_frame


def valence_mole(molecule: Molecule, basis: str, valence_basis: str) -> gto.Mole:
    """The atoms that have a pseudopotential get `valence_basis`."""
    bases = {
        s: valence_basis if s in molecule.pseudopotentials else basis for s in molecule.symbols
    }
    return to_pyscf(
        molecule, bases, "Set system.pp.basis=ccecp-cc-pvdz and pretrain.basis=cc-pvdz."
    )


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
    all_electron = with_pseudopotentials(structure.molecule, ())
    whole = solve_hartree_fock(in_frame(all_electron, structure.frame, structure.order), basis)
    valence = whole.coefficients[:, [*map(whole.structure.orbitals.index, structure.orbitals)]]
    mol, occupations = (
        valence_mole(high_spin_molecule(structure), basis, valence_basis),
        structure.occupied.sum(axis=0),
    )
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
        valence_mole(high_spin_molecule(structure), basis, valence_basis)
