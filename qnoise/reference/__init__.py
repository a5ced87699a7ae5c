"""Deterministic master equations, against which trajectories are compared."""

from qnoise.reference.solve import METHODS, Reference, ReferenceUnavailable, solve_reference

__all__ = ["METHODS", "Reference", "ReferenceUnavailable", "solve_reference"]
