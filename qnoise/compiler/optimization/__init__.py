"""Passes that save two-qubit gates, and the choice among their results."""
