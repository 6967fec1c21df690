"""Variational Monte Carlo: sampling, the Hamiltonian, the step and its statistics."""
