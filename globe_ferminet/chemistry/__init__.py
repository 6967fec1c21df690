"""Molecules, files, frames and orbitals, in float64 and without JAX."""
