"""The cumulant's closed form on many qubits, where the Hamiltonian and the noise are products of Z's.

A Pauli string then feels only the terms that anticommute with it, so a product state on their qubits will do.
"""

from functools import cache
from math import prod

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.model import Model, PauliSum
from qnoise.physics.paulis import PauliString
from qnoise.physics.states import ProductState
from qnoise.reference.evolution import Budget
from qnoise.reference.wide.maps import PAULIS

_WORK_PER_EXPONENTIAL, _WORK_PER_CALL = 30, 2000


def ising_mean(model: Model, budget: Budget) -> Reals | None:
    """The observables at the output times, or None if the model is not of this kind."""
    operators = [model.hamiltonian, *(channel.operator for channel in model.channels)]
    generators = [each for each in operators if isinstance(each, PauliSum)]
    observables = [each for each in model.observables.values() if isinstance(each, PauliSum)]
    if model.drives or model.pulses or not isinstance(model.initial, ProductState):
        return None
    if len(generators) < len(operators) or len(observables) < len(model.observables):
        return None
    if any(letter != "Z" for each in generators for string in each.terms for _, letter in string):
        return None
    qubits, spans = model.initial.qubits, model.times - model.start
    variances = cache(lambda process: np.array([process.phase_variance(span) for span in spans]))

    @cache
    def mean(string: PauliString) -> Reals:
        letters, flipped = dict(string), {qubit for qubit, letter in string if letter != "Z"}
        felt = [
            {term: value.real for term, value in each.terms.items() if sum(q in flipped for q, _ in term) % 2}
            for each in generators
        ]
        involved = sorted({*letters, *(qubit for terms in felt for term in terms for qubit, _ in term)})
        size = 2 ** len(involved)
        budget.fit(size)
        passes = sum(map(len, felt)) + len(spans) * (_WORK_PER_EXPONENTIAL + sum(map(bool, felt)))
        budget.spend(passes * (size + _WORK_PER_CALL) + 100 * sum(len(each.terms) for each in generators))
        # Each qubit has an axis, so that a term's values broadcast over the others.
        axes = {q: [2 if q == other else 1 for other in involved] for q in involved}
        signs = {q: np.reshape([1.0, -1.0], axes[q]) for q in involved}
        weights = prod(_weights(qubits[q], letters.get(q, "I")).reshape(axes[q]) for q in involved)
        gap, *kicks = (
            sum(2 * value * prod(signs[q] for q, _ in term) for term, value in terms.items())
            for terms in felt
        )
        noise = [
            (variances(c.process), kick**2)
            for c, kick in zip(model.channels, kicks, strict=True)
            if np.any(kick)
        ]
        exponents = (
            -1j * gap * span - sum(variance[time] * square for variance, square in noise) / 2
            for time, span in enumerate(spans)
        )
        return np.array([np.sum(weights * np.exp(exponent)).real for exponent in exponents])

    zero = np.zeros(len(spans))
    return np.column_stack(
        [
            sum((value.real * mean(string) for string, value in each.terms.items()), zero)
            for each in observables
        ]
    )


def _weights(state: Complexes, letter: str) -> Complexes:
    """⟨ψ|P|b⟩⟨b|ψ⟩ for b = 0 and 1."""
    return (state.conj() @ PAULIS["IXYZ".index(letter)]) * state
