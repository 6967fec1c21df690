"""Globe, Moon and the baseline, as pure JAX functions of a padded molecule."""
