"""Array types used throughout."""

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.intp]
Bits = NDArray[np.bool_]
"""Shots, with shape (rows, shots, classical bits)."""
