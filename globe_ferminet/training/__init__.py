"""The state of a training, its phases, its clock and its optimisation step."""
