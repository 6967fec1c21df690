"""The wave functions, as pure JAX functions of a padded molecule, and the layers they share."""
