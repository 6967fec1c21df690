"""Configs, run folders, and the drivers that train, evaluate, compare and report."""
