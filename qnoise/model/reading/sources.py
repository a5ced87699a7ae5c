"""Arrays from what users hold: lists, NumPy, SciPy, Qiskit and QuTiP objects, and files."""

import os
import sys
from collections.abc import Mapping
from inspect import isroutine
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.checks import at, shown
from qnoise.errors import InputError, warn
from qnoise.model.expressions.dimensions import Measure
from qnoise.model.expressions.evaluation import evaluate
from qnoise.model.expressions.unit_names import units_stated
from qnoise.model.reading.units import Units
from qnoise.model.text import FileSource, binary_format, read_table, read_text
from qnoise.physics import limits
from qnoise.physics.sparse import SparseMatrix


def is_a(value: object, module: str, *names: str) -> bool:
    """isinstance that imports nothing: whoever holds such an object has imported its module."""
    return module in sys.modules and isinstance(value, tuple(getattr(sys.modules[module], n) for n in names))


def is_qiskit(value: object, *names: str) -> bool:
    return is_a(value, "qiskit.quantum_info", *names)


def is_qobj(value: object) -> bool:
    return is_a(value, "qutip", "Qobj")


def file_of(value: object) -> FileSource | None:
    """The file that {"file": path, …} or a path object stands for."""
    if isinstance(value, Mapping):
        return FileSource.of(value)
    return FileSource(Path(value)) if isinstance(value, os.PathLike) else None


def refuse_file_name(text: str) -> None:
    if text.strip().lower().endswith((".dat", ".csv", ".txt", ".tsv", ".npy", ".npz", ".mat")):
        raise InputError(f"{shown(text)} is not an expression. Write {{ file = {shown(text)} }}.")


def refuse_time_dependent(hamiltonian: Any) -> None:
    """QuTiP writes such a Hamiltonian as [H0, [H1, f]], as a QobjEvo, or as a function of t."""

    def is_operator(item: Any) -> bool:
        return is_qobj(item) or is_qiskit(item, "SparsePauliOp") or len(getattr(item, "shape", ())) == 2

    def is_term(item: Any) -> bool:
        if isinstance(item, list | tuple) and len(item) == 2:
            return is_operator(item[0]) or callable(item[1]) or isinstance(hamiltonian[0], str)
        return is_qobj(item)

    is_listed = isinstance(hamiltonian, list | tuple) and any(map(is_term, hamiltonian))
    if is_listed or isroutine(hamiltonian) or is_a(hamiltonian, "qutip", "QobjEvo"):
        raise InputError(
            "it must be one constant operator. Write QuTiP's [H0, [H1, f]] as "
            "Model(H0, drives=[Drive(H1, f)], "
            "…), where f is a function of t alone or an expression in t."
        )


def unwrapped(value: Any) -> Any:
    """The NumPy or SciPy array inside a Qiskit, QuTiP or pandas object, or else the value itself."""
    if isinstance(value, SparseMatrix):
        return value.tocoo()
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
    fix = "Write a state as a vector, and give correlated noise in smaller groups of operators."
    limits.require_at_most(np.prod(matrix.shape, dtype=float), 2**limits.DENSE_QUBITS, "matrix entries", fix)
    return matrix.toarray()


def warn_of_other_units(value: Any, units: Units, *, times: bool) -> None:
    """Labels in a file are not read, so say so when they name another unit than the model's."""
    path = file_of(value)
    if path is None or binary_format(path):
        return
    if foreign := units.foreign(units_stated(read_text(path)[:2000]), times=times):
        warn(
            f"{path} mentions {' and '.join(foreign)}, but its numbers are read in the model's units "
            f"(energy: {units.energy or 'none'}, time: {units.time or 'none'}). Check [units]."
        )


def real_table(value: Any, units: Units, columns: Mapping[str, Measure], *, at_least: int = 1) -> Reals:
    """A table of real numbers, inline or from a file. Any named columns are each in their own unit."""
    path = file_of(value)
    roles = list(columns) or ["time"] * (at_least > 1)
    given = (
        unwrapped(value)
        if path is None
        else read_table(path, len(columns) or None, at_least=at_least, roles=roles)
    )
    if columns and isinstance(given, list | tuple):
        given = [_bare_row(row, index, units, list(columns.values())) for index, row in enumerate(given)]
    table = units.reals(given)
    if table.ndim == 1 and not columns:
        table = table[:, None]
    if table.ndim != 2 or len(table) < 2 or (columns and table.shape[1] != len(columns)):
        row = f"({', '.join(columns)})" if columns else "numbers"
        raise InputError(f"found a table of shape {table.shape}. Give two or more rows of {row}.")
    return table


def _bare_row(row: Any, index: int, units: Units, places: list[Measure]) -> Any:
    if not (isinstance(row, list | tuple) and len(row) == len(places)):
        return row
    with at(f"row {index}"):
        return [
            evaluate(units.scope.read(cell, place))
            if isinstance(cell, str) and units.scope.is_named_in(cell)
            else cell
            for cell, place in zip(row, places, strict=True)
        ]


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
