"""Tables of numbers."""

import os

import numpy as np

from qnoise.text.decoding import read_text


def read_table(path: str | os.PathLike, columns: int | None = None) -> np.ndarray:
    return np.loadtxt(read_text(path).splitlines(), ndmin=2)


def read_matrix(path: str | os.PathLike, size: int | None = None, hermitian: bool = False) -> np.ndarray:
    return read_table(path)
