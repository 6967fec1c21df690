"""The guided network, which corrects a reference wave function from PySCF."""
