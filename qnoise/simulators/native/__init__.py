"""Runs a program in Numba kernels, with trajectories in SIMD lanes."""
