"""Qiskit Aer."""

from qnoise.simulators.aer.engine import AerEngine

__all__ = ["AerEngine"]
