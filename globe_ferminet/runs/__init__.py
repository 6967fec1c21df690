"""Opens a job and prepares its trial wave function, for the drivers that use it."""
