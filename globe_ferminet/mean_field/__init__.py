"""Every use of PySCF's solvers. Its main result is the `Reference` wave function."""
