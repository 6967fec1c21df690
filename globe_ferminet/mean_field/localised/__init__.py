"""Localised Hartree-Fock orbitals, the targets of pretraining."""
