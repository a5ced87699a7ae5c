"""Stochastic processes and the seeded streams that drive them."""
