"""Check the options of method sle, and turn them into what its equation takes."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Indices
from qnoise.errors import InputError, warn
from qnoise.model import Model
from qnoise.reference.system import Matrix, stack_columns

_MOST_LEVELS_FOR_A_FUNCTION = 64


def check_monitor(monitor: float) -> float:
    if not isinstance(monitor, Real) or not 0 <= monitor <= 1:
        raise InputError(f"monitor is a detector's efficiency, from 0 to 1, not {monitor!r}")
    return float(monitor)


def check_indices(name: str, indices: Sequence[int], count: int, what: str) -> list[int]:
    listed = list(indices) if np.iterable(indices) else [indices]
    in_range = all(isinstance(index, Integral) and 0 <= index < count for index in listed)
    if not in_range or len(set(listed)) < len(listed):
        raise InputError(f"{name} must list distinct numbers of the {count} {what}, from 0, not {indices!r}")
    return sorted(map(int, listed))


def partial_trace_blocks(
    model: Model, keep: Sequence[int] | None, dims: Sequence[int] | None
) -> Indices | None:
    """The basis states, arranged by the state of the kept factors and then by that of the others."""
    if keep is None:
        if dims is not None:
            raise InputError("dims only says what partial_trace refers to; give that as well")
        return None
    if model.qubits is not None:
        if dims is not None:
            raise InputError("dims is for models with levels; here partial_trace lists qubits")
        shape = [2] * model.qubits
        kept = sorted(
            model.qubits - 1 - qubit for qubit in check_indices("partial_trace", keep, model.qubits, "qubits")
        )
    else:
        shape = list(dims) if dims is not None and np.iterable(dims) else []
        if (
            not all(isinstance(size, Integral) and size > 0 for size in shape)
            or math.prod(shape) != model.levels
        ):
            raise InputError(
                "partial_trace needs a model on qubits, or dims: the sizes of the factors of the "
                f"{model.levels} levels in the order of numpy.kron, not {dims!r}"
            )
        kept = check_indices("partial_trace", keep, len(shape), "factors")
    states = np.moveaxis(np.arange(model.dimension).reshape(shape), kept, range(len(kept)))
    return states.reshape(math.prod(shape[axis] for axis in kept), -1)


def read_superoperator(superoperator: Any, model: Model) -> Matrix:
    """The user's F, which is added to the model's own −i[H, ·] and so must not hold that too."""
    size = model.dimension
    matrix = superoperator_matrix(superoperator, size)
    hamiltonian = model.sparse(model.hamiltonian).toarray()
    hamiltonian = hamiltonian - np.trace(hamiltonian) / size * np.eye(size)
    scale = np.linalg.norm(hamiltonian)
    if not scale:
        return matrix
    # A partial trace leaves the K of F = −i[K, ·] + a dissipator whose jumps have no trace.
    blocks = (matrix[first : first + size, first : first + size] for first in range(0, size**2, size))
    traced = np.sum([block.toarray() for block in blocks], axis=0) / size
    own = 0.5j * (traced - traced.conj().T)
    fix = (
        "Pass the dissipator alone, in the model's basis. For a Redfield tensor that is "
        "qutip.bloch_redfield_tensor(H, a_ops, fock_basis=True) - qutip.liouvillian(H)"
    )
    if np.linalg.norm(own - hamiltonian) < 0.05 * scale:
        raise InputError(f"superoperator holds the model's −i[H, ·] already, so H would count twice. {fix}")
    same_levels = np.linalg.norm(np.linalg.eigvalsh(own) - np.linalg.eigvalsh(hamiltonian)) < 0.1 * scale
    if same_levels or np.linalg.norm(own - hamiltonian) < 0.5 * scale:
        message = (
            "superoperator seems to hold the model's −i[H, ·] already, perhaps in the eigenbasis of H. "
            f"If so, H counts twice. {fix}."
        )
        warn(message)
    return matrix


def superoperator_matrix(superoperator: Any, dimension: int) -> Matrix:
    """From a matrix or Qobj that acts on column-stacked ρ, or from a linear function of ρ."""
    if hasattr(superoperator, "superrep"):
        if superoperator.superrep != "super":
            raise InputError("superoperator must be a Qobj of the kind that qutip.liouvillian gives")
        superoperator = superoperator.to("csr").data_as("csr_matrix")
    try:
        if callable(superoperator):
            superoperator = _tabulated(superoperator, dimension)
        matrix = Matrix(
            superoperator if sparse.issparse(superoperator) else np.asarray(superoperator, complex)
        )
    except InputError:
        raise
    except (TypeError, ValueError) as fault:
        raise InputError(
            f"superoperator must be a matrix, a Qobj or a function of ρ alone: {fault}"
        ) from fault
    if matrix.shape != (dimension**2, dimension**2) or not np.isfinite(matrix.data).all():
        raise InputError(
            f"superoperator must be a finite {dimension**2} × {dimension**2} matrix, which acts on the "
            f"stacked columns of ρ; found one of shape {matrix.shape}"
        )
    change = (matrix @ stack_columns(_generic_state(dimension))).reshape(dimension, dimension)
    if abs(change - change.conj().T).max() > 1e-10 * abs(matrix).max():
        raise InputError("superoperator must keep ρ Hermitian; a term Aρ needs its partner ρA†")
    return matrix


def _tabulated(function: Any, dimension: int) -> Matrix:
    if dimension > _MOST_LEVELS_FOR_A_FUNCTION:
        raise InputError(f"above {_MOST_LEVELS_FOR_A_FUNCTION} states, give superoperator as a sparse matrix")

    def image(matrix: np.ndarray) -> np.ndarray:
        return stack_columns(np.asarray(function(matrix), dtype=complex).reshape(matrix.shape))

    units = (
        np.eye(1, dimension**2, k, dtype=complex).reshape(dimension, dimension).T for k in range(dimension**2)
    )
    matrix = Matrix(sparse.vstack([Matrix(image(unit)[None]) for unit in units]).T)
    state = _generic_state(dimension)
    if not abs(matrix @ stack_columns(state) - image(state)).max() <= 1e-10 * abs(matrix).max():
        raise InputError(
            "superoperator must be linear in ρ, for complex matrices too: write ρ @ A.conj().T and not "
            "(A @ ρ).conj().T. For a continuous measurement, use monitor"
        )
    return matrix


def _generic_state(dimension: int) -> np.ndarray:
    root = np.random.default_rng(0).normal(size=(dimension, dimension, 2)) @ [1, 1j]
    return root @ root.conj().T / np.linalg.norm(root) ** 2
