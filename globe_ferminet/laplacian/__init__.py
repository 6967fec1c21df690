"""The forward Laplacian: jets, their rules, and hints to the compiler."""
