"""Sampling, local energies, optimisers and statistics, with no file access."""
