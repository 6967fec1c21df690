"""The check of an accelerator: `python -m benchmarks.accelerator DIR`."""
