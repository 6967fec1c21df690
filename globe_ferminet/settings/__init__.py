"""Config keys, presets and config files."""
