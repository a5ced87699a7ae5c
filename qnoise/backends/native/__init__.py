"""Runs a program in Numba kernels, with trajectories in SIMD lanes."""

from qnoise.backends.native.engine import NativeEngine

__all__ = ["NativeEngine"]
