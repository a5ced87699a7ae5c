"""The mean density matrix, measured like any other observable so that every backend can give it."""

import itertools

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError
from qnoise.model import Model, Operator, PauliSum

LARGEST_DIMENSION = 32


def measured_model(model: Model, density: bool) -> Model:
    """The model as a run measures it: its own observables first, then those of the tomography."""
    if not density:
        return model
    # No name of the model's own is as long as this prefix.
    prefix = "rho" + "_" * max(map(len, model.observables))
    added = {f"{prefix}{index}": operator for index, operator in enumerate(_basis(model))}
    return model.with_observables({**model.observables, **added})


def density_matrices(model: Model, means: Reals) -> Complexes:
    """ρ = Σ ⟨B⟩ B / tr B² at each time, from the means of all the observables of `measured_model`."""
    basis = np.array([model.sparse(operator).toarray() for operator in _basis(model)])
    norms = np.einsum("bij,bji->b", basis, basis).real
    return np.einsum("tb,bij->tij", means[:, len(model.observables) :] / norms, basis)


def _basis(model: Model) -> list[Operator]:
    """Hermitian operators that are orthogonal and span all others."""
    if model.dimension > LARGEST_DIMENSION:
        raise InputError(
            "With shots, on a device or in an export, --density measures d² observables, so it is limited to "
            f"{LARGEST_DIMENSION} levels or 5 qubits. Run a simulator without shots, or list the elements "
            "that you need under [observables]."
        )
    if model.qubits is not None:
        words = itertools.product("IXYZ", repeat=model.qubits)
        return [PauliSum({tuple((q, p) for q, p in enumerate(word) if p != "I"): 1.0}) for word in words]
    basis: list[Operator] = []
    for row, column in np.ndindex(model.dimension, model.dimension):
        operator = np.zeros((model.dimension, model.dimension), dtype=complex)
        operator[row, column] = 1 if row <= column else 1j
        operator[column, row] = operator[row, column].conjugate()
        basis.append(operator)
    return basis
