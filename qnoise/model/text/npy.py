"""Arrays that NumPy saved."""

import os
import tokenize

import numpy as np

from qnoise.errors import InputError
from qnoise.model.text.decoding import read_bytes
from qnoise.model.text.rows import CELLS
from qnoise.model.text.source import FileSource


def is_npy(path: str | os.PathLike) -> bool:
    return read_bytes(path, first=len(np.lib.format.MAGIC_PREFIX)) == np.lib.format.MAGIC_PREFIX


def read_npy(source: FileSource) -> np.ndarray:
    try:
        # Mapping the file checks the shape in its header against its size before anything is allocated.
        mapped = np.load(source.path, mmap_mode="r", allow_pickle=False)
    except (ValueError, OSError, TypeError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        raise InputError(f"not a readable array ({error}). Save plain numbers with numpy.save.") from None
    if mapped.dtype.kind not in "iufc" or mapped.ndim not in (1, 2) or not 0 < mapped.size <= CELLS:
        raise InputError(
            f"it holds {mapped.dtype} of shape {mapped.shape}. "
            f"Save up to {CELLS:,} numbers in rows and columns."
        )
    array = np.array(mapped, complex if mapped.dtype.kind == "c" else float).reshape(len(mapped), -1)
    if source.columns:
        if not set(source.columns) <= set(range(array.shape[1])):
            raise InputError(f"its columns have no headings, only the numbers 0 to {array.shape[1] - 1}.")
        array = array[:, np.array(source.columns)]
    for row, column in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"entry [{row}, {column}] is {array[row, column]}. Give finite numbers.")
    return array
