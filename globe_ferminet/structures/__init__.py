"""A molecule in its own frame: axes, bonds and localised orbitals, in float64 and without JAX."""
