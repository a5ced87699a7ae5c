"""SIMD arithmetic for Numba kernels, one trajectory to a lane."""

import os

WIDTH = 16
"""Trajectories in a vector."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
