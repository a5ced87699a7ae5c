"""Arrays that NumPy, SciPy or MATLAB saved."""

import io
import math
import os
import zipfile
from collections.abc import Collection
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.checks import shown, suggestion
from qnoise.errors import InputError
from qnoise.model.text.decoding import read_bytes
from qnoise.model.text.rows import CELLS
from qnoise.model.text.source import FileSource

# Complex numbers, and a header.
_MOST_BYTES = 16 * CELLS + 2**16
_SAVE = f"Save up to {CELLS:,} plain numbers in rows and columns."


def binary_format(path: str | os.PathLike) -> str | None:
    """npy, npz or mat, by what the file holds. A .mat file may be text, and a spreadsheet is a zip too."""
    head = read_bytes(path, first=128)
    if head.startswith(np.lib.format.MAGIC_PREFIX):
        return "npy"
    # MATLAB's version 4 has no signature, but begins with a small integer.
    is_version_4 = os.fspath(path).lower().endswith(".mat") and b"\0" * 4 in head[:20]
    if is_version_4 or (head.startswith(b"MATLAB") and head[126:] in (b"IM", b"MI")):
        return "mat"
    if head.startswith(b"PK"):
        with suppress(zipfile.BadZipFile, OSError, ValueError), zipfile.ZipFile(path) as archive:
            return "npz" if all(name.endswith(".npy") for name in archive.namelist()) else None
    return None


def read_array(source: FileSource, kind: str) -> np.ndarray:
    """A table of finite numbers. A vector is one column."""
    try:
        stored = {"npy": _npy, "npz": _npz, "mat": _mat}[kind](source)
        if sparse.issparse(stored):
            _require_small(stored.shape)
            stored = stored.tocsr()
            stored.check_format()
            stored = stored.toarray()
    except InputError:
        raise
    except Exception as error:  # These libraries meet a damaged file with a dozen kinds of exception.
        raise InputError(f"not a readable array ({error}). {_SAVE}") from None
    if stored.dtype.kind not in "iufc" or stored.ndim not in (1, 2) or not 0 < stored.size <= CELLS:
        raise InputError(f"it holds {stored.dtype} of shape {stored.shape}. {_SAVE}")
    # The same order in memory gives the same rounding, and so the same fingerprint, as text does.
    array = np.array(stored, complex if stored.dtype.kind == "c" else float, order="C")
    array = array.reshape(len(array), -1)
    if source.columns:
        if not set(source.columns) <= set(range(array.shape[1])):
            raise InputError(f"its columns have no headings, only the numbers 0 to {array.shape[1] - 1}.")
        array = array[:, np.array(source.columns)]
    for row, column in np.argwhere(~np.isfinite(array))[:1]:
        raise InputError(f"entry [{row}, {column}] is {array[row, column]}. Give finite numbers.")
    # MATLAB holds a vector as a matrix of one row.
    return array.T if kind == "mat" and len(array) == 1 and not source.transpose else array


def _npy(source: FileSource) -> Any:
    # Mapping the file checks the shape in its header against its size before anything is allocated.
    return np.load(source.path, mmap_mode="r", allow_pickle=False)


def _npz(source: FileSource) -> Any:
    with zipfile.ZipFile(source.path) as archive:
        sizes = {each.filename.removesuffix(".npy"): each.file_size for each in archive.infolist()}
        is_sparse = source.array is None and sizes.keys() >= {"format", "shape", "data"}
        names = list(sizes) if is_sparse else [_chosen(source.array, sizes)]
        if sum(sizes[name] for name in names) > _MOST_BYTES:
            raise InputError(f"unpacked, it exceeds the limit of {_MOST_BYTES:,} bytes. {_SAVE}")
        if is_sparse:
            return sparse.load_npz(source.path)
        return np.load(io.BytesIO(archive.read(f"{names[0]}.npy")), allow_pickle=False)


def _mat(source: FileSource) -> Any:
    from scipy.io import matlab

    file = io.BytesIO(read_bytes(source.path))
    if matlab.matfile_version(file)[0] == 2:
        raise InputError("it is in MATLAB's HDF5 format, -v7.3. Save it with save(…, '-v7').")
    listed = {name: (shape, kind) for name, shape, kind in matlab.whosmat(file)}
    name = _chosen(source.array, listed)
    shape, kind = listed[name]
    if kind in ("struct", "cell", "object", "char", "function", "opaque"):
        raise InputError(f"{shown(name)} is a MATLAB {kind}. Save the numbers as a variable of their own.")
    _require_small(shape)
    return matlab.loadmat(file, variable_names=[name])[name]


def _chosen(name: str | None, names: Collection[str]) -> str:
    if not names:
        raise InputError(f"it holds no array. {_SAVE}")
    if name is None and len(names) > 1:
        raise InputError(f'it holds the arrays {shown(list(names))}. Pick one with array = "NAME".')
    if name is not None and name not in names:
        raise InputError(f"it has no array {shown(name)}. {suggestion(name, list(names)[:40])}")
    return name or next(iter(names))


def _require_small(shape: tuple[int, ...]) -> None:
    if math.prod(shape) > CELLS:
        raise InputError(f'it has the shape {shape}. {_SAVE} A larger matrix can have layout = "entries".')
