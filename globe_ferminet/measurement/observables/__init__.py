"""What an evaluation can measure beside the energy."""
