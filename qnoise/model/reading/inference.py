"""Whether a model has levels or qubits, and how many, when Python code does not say."""

from collections.abc import Iterable
from typing import Any

from scipy import sparse

from qnoise.checks import is_list
from qnoise.errors import InputError
from qnoise.model.expressions.evaluation import sites_named
from qnoise.model.reading.sources import file_of, is_qiskit, unwrapped
from qnoise.model.reading.states import is_labels, is_pattern
from qnoise.model.reading.units import Units
from qnoise.model.text import read_matrix
from qnoise.physics import limits
from qnoise.physics.paulis import PauliSum


def infer_system(operators: Iterable[Any], initial: Any, units: Units) -> tuple[str, int]:
    """Qubits if anything speaks of them. The first matrix, or else the highest index, sets the size."""
    named = {"levels": 0, "qubits": 0}
    dimensions: list[int] = []
    on_qubits = unreadable = False
    for operator in operators:
        if isinstance(operator, str):
            try:
                tree = units.scope.read(operator, units.place("energy"))
            except InputError:
                unreadable = True
                continue
            for kind, needed in sites_named(tree).items():
                named[kind] = max(named[kind], needed)
        elif isinstance(operator, PauliSum):
            named["qubits"] = max(named["qubits"], max(operator.support, default=0) + 1)
        elif is_qiskit(operator, "SparsePauliOp", "Pauli", "Operator") and operator.num_qubits:
            on_qubits = True
            dimensions.append(2**operator.num_qubits)
        elif not dimensions:
            path = file_of(operator)
            dimensions += _rows(operator if path is None else read_matrix(path, hermitian=True))
    on_qubits |= is_pattern(initial)
    if is_labels(initial):
        on_qubits = True
        dimensions.append(2 ** len(initial))
    else:
        dimensions += _rows(initial)

    if (on_qubits or named["qubits"]) and not named["levels"]:
        if not dimensions and named["qubits"]:
            return "qubits", named["qubits"]
        if dimensions and dimensions[0] > 1 and dimensions[0].bit_count() == 1:
            return "qubits", dimensions[0].bit_length() - 1
    if not dimensions and not named["levels"]:
        if unreadable:  # any size lets the operator's reader name the fault and its place
            return "qubits", limits.QUBITS
        raise InputError("nothing shows the size of the system. Give levels or qubits.")
    return "levels", dimensions[0] if dimensions else named["levels"]


def _rows(value: Any) -> list[int]:
    value = unwrapped(value)
    if sparse.issparse(value):
        return [int(value.shape[0])]
    return [len(value)] if is_list(value) and len(value) else []
