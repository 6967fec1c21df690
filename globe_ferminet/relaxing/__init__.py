"""The search for a minimum under noisy forces, and the structure and frequencies there."""
