"""Runs a program in Numba kernels, with trajectories in SIMD lanes."""

from qnoise.simulators.native.engine import NativeEngine

__all__ = ["NativeEngine"]
