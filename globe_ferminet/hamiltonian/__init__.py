"""The local energy, and the other operators that act on a wave function."""
