"""Which energies a report may subtract, or draw on one axis."""

from collections.abc import Hashable

from globe_ferminet.chemistry.molecule import Molecule


def comparable_key(molecule: Molecule) -> Hashable:
    """Equal where the Hamiltonians differ only in the positions of the nuclei.

    Spin labels a state of that Hamiltonian, so it is left out: spin gaps are differences too.
    """
    return molecule.formula, molecule.charge, molecule.pseudopotentials
