"""Hartree-Fock targets, and the fit of the orbitals to them."""
