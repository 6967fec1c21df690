"""Sampling at fixed parameters: the resumable loop, its error bars and the observables."""
