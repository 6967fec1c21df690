"""The drivers: train, evaluate and compare."""
