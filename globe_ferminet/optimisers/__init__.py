"""From each walker's gradient of ln|ψ| to a change of the parameters."""
