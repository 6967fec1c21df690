"""The fit of a network's orbitals to those of Hartree-Fock."""
