"""Starts, equilibrates and moves the walkers."""
