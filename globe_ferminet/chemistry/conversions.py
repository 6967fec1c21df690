"""Between our molecules and those of PySCF and FermiNet, which leave nothing to infer."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from globe_ferminet.chemistry.elements import ELEMENTS, atomic_number
from globe_ferminet.chemistry.formulas import readable_formula
from globe_ferminet.chemistry.molecule import Molecule, relabelled, with_pseudopotentials
from globe_ferminet.chemistry.pseudopotentials import TYPE, core_electrons
from globe_ferminet.chemistry.pyscf_hamiltonians import refuse_changed_coulomb_law
from globe_ferminet.chemistry.pyscf_solutions import consistent_copy
from globe_ferminet.errors import InputError
from globe_ferminet.machine import pyscf_memory


def to_pyscf(molecule: Molecule, basis: Any, cure: str = "") -> Any:
    """A silent Mole with the molecule's pseudopotentials. `basis` is as PySCF takes it.

    `cure` ends the message that refuses a basis which PySCF lacks.
    """
    from pyscf import gto, lib

    try:
        with warnings.catch_warnings(action="ignore"):  # PySCF's own advice on a missing basis
            return gto.M(
                atom=list(zip(molecule.symbols, np.array(molecule.coords), strict=True)),
                unit="bohr",
                basis=basis,
                ecp=dict.fromkeys(molecule.pseudopotentials, TYPE),
                charge=molecule.charge,
                spin=molecule.spin,
                verbose=0,
                max_memory=pyscf_memory(),
            )
    except (lib.exceptions.BasisNotFoundError, KeyError):
        names = " or ".join(map(repr, {*basis.values()} if isinstance(basis, dict) else [basis]))
        formula = readable_formula(molecule.symbols)
        raise InputError(f"PySCF has no basis {names} for {formula}. {cure}") from None


def is_pyscfs(entry: Any) -> bool:
    return hasattr(entry, "atom_coords") or hasattr(entry, "mo_coeff")


def from_pyscf(mol: Any) -> Molecule:
    """Takes a Mole, or one of its solutions, from which the reference wave function then starts."""
    solved = hasattr(mol, "mo_coeff")
    if hasattr(mol.mol if solved else mol, "lattice_vectors"):
        raise InputError("Periodic systems are not supported. Give a PySCF Mole instead of a Cell.")
    if solved:
        return _from_solution(mol)
    built = _built_copy(mol)
    for one in (mol, built):
        refuse_changed_coulomb_law(one)
    numbers = [atomic_number(built.atom_pure_symbol(atom)) for atom in range(built.natm)]
    # Building again restores the charges, so the original has to be asked.
    charges = mol.atom_charges() if mol.natm == built.natm else built.atom_charges()
    pseudo = _pseudo_elements(built)
    valence = [z - core_electrons(z) * (ELEMENTS[z].symbol in pseudo) for z in numbers]
    if any(built.atom_charges() != charges) or any(built.atom_charges() != valence):
        raise InputError(
            "The PySCF molecule's nuclear charges differ from those of its elements. Modified "
            "nuclei are not supported: build it again from the elements alone."
        )
    charge = sum(valence) - built.nelectron
    masses = built.atom_mass_list(isotope_avg=True) if built.nucprop else None
    molecule = Molecule(numbers, built.atom_coords(), charge, built.spin, masses=masses)
    return with_pseudopotentials(molecule, pseudo)


def _from_solution(solver: Any) -> Molecule:
    own = consistent_copy(solver)
    sources = {
        f"{what}_source": "PySCF's occupations"
        for what in ("charge", "spin")
        if getattr(own.mol, what) != getattr(solver.mol, what)
    }
    return relabelled(from_pyscf(own.mol), pyscf_solution=own, **sources)


def _pseudo_elements(mol: Any) -> list[str]:
    """By the numbers that PySCF holds, since `ecp` has many spellings."""
    from pyscf.gto.basis import load_ecp

    potentials: dict[str, list[Any]] = {}
    for atom in range(mol.natm):
        symbol = mol.atom_pure_symbol(atom)
        own = mol._ecp.get(mol.atom_symbol(atom), mol._ecp.get(symbol))
        potentials.setdefault(symbol, []).append(own)
    pseudo = [symbol for symbol, found in potentials.items() if any(found)]
    if mol._pseudo or any(p != load_ecp(TYPE, s) for s in pseudo for p in potentials[s]):
        raise InputError(
            "The only pseudopotential is ccECP, on all atoms of an element or none. Set the PySCF "
            "molecule's `ecp` to 'ccecp', or to a dict such as {'O': 'ccecp'}."
        )
    return pseudo


def _built_copy(mol: Any) -> Any:
    try:
        return mol.copy().build(dump_input=False, parse_arg=False)
    except Exception as error:  # PySCF has no one class for bad input
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise InputError(
            f"PySCF cannot build this molecule: {cause}. Correct its atom, basis, charge or spin "
            "(N_up - N_down)."
        ) from None


def from_atoms(
    atoms: Sequence[Any], electrons: Sequence[int] = (), scaled_charges: bool = False
) -> Molecule:
    """`scaled_charges` lets them differ from the elements', for a Hamiltonian that is not ours."""
    if not scaled_charges and any(atom.charge != atom.atomic_number for atom in atoms):
        raise InputError(
            "Modified nuclear charges are not supported in joint training. Use the element's own "
            "charge, or FermiNet's own trainer."
        )
    numbers, coords = [atom.atomic_number for atom in atoms], [atom.coords for atom in atoms]
    if not electrons:
        return Molecule(numbers, coords)
    return Molecule(numbers, coords, sum(numbers) - sum(electrons), electrons[0] - electrons[1])
