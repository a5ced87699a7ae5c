"""SIMD arithmetic for Numba kernels, one trajectory to a lane.

Numba notices edits only to a kernel's own file: after changing this package, delete the `*.nbi` files.
"""
