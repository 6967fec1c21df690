"""PySCF's mean-field solutions."""
