"""SIMD arithmetic for Numba kernels, one trajectory to a lane."""
