"""The search for a molecule's lowest states and their active space, and CASSCF."""
