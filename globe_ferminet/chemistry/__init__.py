"""Elements, molecules and sets of them, in float64 and without JAX."""
