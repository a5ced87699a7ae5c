"""Arrays from what users hold: lists, NumPy, SciPy, Qiskit and QuTiP objects, and files."""

import os
import sys
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.checks import keywords, shown
from qnoise.errors import InputError, QnoiseWarning
from qnoise.physics import limits
from qnoise.reading.units import Units, units_stated
from qnoise.text import is_npy, read_table, read_text


def is_a(value: object, module: str, *names: str) -> bool:
    """isinstance that imports nothing: whoever holds such an object has imported its module."""
    return module in sys.modules and isinstance(value, tuple(getattr(sys.modules[module], n) for n in names))


def is_qiskit(value: object, *names: str) -> bool:
    return is_a(value, "qiskit.quantum_info", *names)


def is_qobj(value: object) -> bool:
    return is_a(value, "qutip", "Qobj")


def file_of(value: object) -> Path | None:
    """The path in {"file": path}, or a path object itself."""
    if isinstance(value, Mapping):
        value = keywords(value, ["file"])["file"]
        if not isinstance(value, str | os.PathLike):
            raise InputError(f"file must be a path in quotes; found {shown(value)}.")
        return Path(value)
    return Path(value) if isinstance(value, os.PathLike) else None


def unwrapped(value: Any) -> Any:
    """The NumPy or SciPy array inside a Qiskit, QuTiP or pandas object, or else the value itself."""

    if is_qobj(value):
        if value.issuper or value.isoperket or value.isbra:
            raise InputError(f"found a Qobj of type {value.type!r}. Give an operator or a ket.")
        return value.to("csr").data_as("csr_matrix")
    if np.ma.is_masked(value):
        raise InputError("the array has masked entries. Fill them in.")
    return np.asarray(value) if hasattr(value, "__array__") and np.ndim(value) else value


def dense(matrix: Any) -> Any:
    if not sparse.issparse(matrix):
        return matrix
    fix = "Write an operator as an expression, and a state as a vector."
    limits.require_at_most(np.prod(matrix.shape, dtype=float), 2**limits.DENSE_QUBITS, "matrix entries", fix)
    return matrix.toarray()


def warn_of_other_units(value: Any, units: Units, *, times: bool) -> None:
    """Labels in a file are not read, so say so when they name another unit than the model's."""
    path = file_of(value)
    if path is None or is_npy(path):
        return
    if foreign := units.foreign(units_stated(read_text(path)[:2000]), times=times):
        warnings.warn(
            f"{path} mentions {' and '.join(foreign)}, but its numbers are read in the model's units "
            f"(energy: {units.energy or 'none'}, time: {units.time or 'none'}). Check [units].",
            QnoiseWarning,
            stacklevel=2,
        )


def real_table(value: Any, columns: tuple[str, ...] = (), *, at_least: int = 1) -> Reals:
    """A table of bare real numbers, inline or from a file, with the named columns if any are named."""
    path = file_of(value)
    given = unwrapped(value) if path is None else read_table(path, len(columns) or None, at_least=at_least)
    table = Units().reals(given)
    if table.ndim == 1 and not columns:
        table = table[:, None]
    if table.ndim != 2 or len(table) < 2 or (columns and table.shape[1] != len(columns)):
        row = f"({', '.join(columns)})" if columns else "numbers"
        raise InputError(f"found a table of shape {table.shape}. Give two or more rows of {row}.")
    return table


def require_increasing(values: Reals, what: str, *, strictly: bool = True) -> None:
    falls = np.flatnonzero(np.diff(values) <= 0 if strictly else np.diff(values) < 0)
    if falls.size:
        index = falls[0] + 1
        raise InputError(
            f"{what} must increase, but entry {index} is {values[index]:.12g}, after "
            f"{values[index - 1]:.12g}. Sort them and remove repeats."
        )


def require_cover(times: Reals, start: float, stop: float) -> None:
    slack = 1e-9 * (stop - start)
    if times[0] > start + slack or times[-1] < stop - slack:
        raise InputError(
            f"the table runs from t = {times[0]:.12g} to {times[-1]:.12g}, but the model from {start:.12g} "
            f"to {stop:.12g}. Add rows to cover that span."
        )
