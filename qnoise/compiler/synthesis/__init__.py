"""Exact gate sequences for exponentials, unitaries and states."""
