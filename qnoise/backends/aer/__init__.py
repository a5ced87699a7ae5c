"""Qiskit Aer."""

from qnoise.backends.aer.engine import AerEngine

__all__ = ["AerEngine"]
