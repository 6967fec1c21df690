"""Molecules, frames, bonds and localised orbitals, in float64 and without JAX."""
