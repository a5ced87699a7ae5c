"""Compiling for the fewest two-qubit gates."""
