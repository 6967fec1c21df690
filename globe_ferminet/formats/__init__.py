"""Geometry files and other programs' objects, read into molecules. No JAX."""
