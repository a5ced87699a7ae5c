"""Follows the mean state of many qubits through maps on one or two of them."""
