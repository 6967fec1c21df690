"""What results.json holds: the status, the warnings and the excitation energies."""
