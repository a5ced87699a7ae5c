"""Stochastic processes and the seeded streams that drive them."""

from qnoise.physics.noise import processes as processes  # Defining a process registers its kind.
