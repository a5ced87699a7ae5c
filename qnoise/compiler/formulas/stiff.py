"""Terms that let a step be far longer than the model's fastest motion."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
from scipy.linalg import schur

from qnoise.arrays import Complexes, Reals
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.named import exact_is_cheap
from qnoise.compiler.synthesis.unitary import unitary_gates
from qnoise.errors import InputError
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block, Gate
from qnoise.model import Drive, Model, Operator, PauliSum
from qnoise.model.model import replaced
from qnoise.physics.amplitude import Amplitude
from qnoise.physics.grid import elapsed
from qnoise.physics.paulis import local_matrix
from qnoise.physics.propagator import Propagator

ROUNDING = 1e-13


@dataclass(eq=False)
class TimeOrdered:
    """The exact evolution of small systems side by side, each with its drives."""

    systems: list[tuple[Propagator, Callable[[Complexes], list[Gate]]]]
    span: tuple[float, float]
    is_constant: bool
    _blocks: dict[tuple[float, ...], Block] = field(default_factory=dict)

    @cached_property
    def sample(self) -> Block:
        return self.layers(*self.span)[0].block

    def layers(self, start: float, stop: float) -> list[Layer]:
        is_idle = all(propagator.is_idle(start, stop) for propagator, _ in self.systems)
        key = (elapsed(start, stop),) if is_idle else (start, stop)
        if key not in self._blocks:
            gates = [gate for each, gates_of in self.systems for gate in gates_of(each.between(start, stop))]
            self._blocks[key] = Block(tuple(gates))
        return [Layer(self._blocks[key])]


def time_ordered(encoding: Encoding) -> tuple[TimeOrdered, Model]:
    """The term, and a model with the Hamiltonian and the drives that it leaves to others.

    A small system is taken whole. On more qubits, each takes its own field and drives. That holds the
    carrier, so couplings that keep the number of excitations see only the slow motion.
    """
    model = encoding.model
    span = model.start, float(model.times[-1])
    if exact_is_cheap(encoding):
        drives = [(model.sparse(drive.operator).toarray(), drive.amplitude) for drive in model.drives]
        whole = Propagator(model.sparse(model.hamiltonian).toarray(), drives, *span)
        term = TimeOrdered([(whole, lambda unitary: _gates(encoding, unitary))], span, not drives)
        return term, replaced(model, hamiltonian=model.hamiltonian * 0, drives=())
    if not isinstance(model.hamiltonian, PauliSum):
        raise InputError("The formula propagator needs fewer levels, or --encoding binary. Use strang.")
    fields, couplings = _by_qubit(model.hamiltonian)
    split = [(_by_qubit(drive.operator), drive.amplitude) for drive in model.drives]
    systems: list[tuple[Propagator, Callable[[Complexes], list[Gate]]]] = []
    for qubit in range(encoding.width):
        drives = [(own[qubit], amplitude) for (own, _), amplitude in split if qubit in own]
        alone = Propagator(fields.get(qubit, np.zeros((2, 2), dtype=complex)), drives, *span)
        systems.append((alone, lambda unitary, on=(qubit,): unitary_gates(unitary, on)))  # type: ignore[misc]
    others = tuple(Drive(rest, amplitude) for (_, rest), amplitude in split)
    return TimeOrdered(systems, span, not model.drives), replaced(model, hamiltonian=couplings, drives=others)


class Zeno:
    """exp(−iHτ), with its couplings weakened to allow for dephasing that is faster than the step.

    A coupling J across a coherence that decays at the rate Γ transfers population at the rate 2J²/Γ.
    Steps of τ make that x·coth x times too fast, where x = Γτ/2, so J² is divided by that factor.
    Under an envelope, Γ is its mean over the step.
    """

    def __init__(self, encoding: Encoding) -> None:
        self._encoding, model = encoding, encoding.model
        self._dephasing = _dephasing(model) if exact_is_cheap(encoding) else {}
        if not any(rates.any() for rates in self._dephasing.values()):
            raise InputError("The formula zeno needs a small system with diagonal white noise. Use strang.")
        self.is_constant = not any(self._dephasing)
        self._hamiltonian = model.sparse(model.hamiltonian).toarray()
        self._block = cache(self._weakened)

    @cached_property
    def sample(self) -> Block:
        duration = 1 / dephasing_rates(self._encoding.model).max()
        return self._weakened(duration, *[duration] * len(self._dephasing))

    def layers(self, start: float, stop: float) -> list[Layer]:
        duration = elapsed(start, stop)
        exposures = (each.squared.integral(start, stop) if each else duration for each in self._dephasing)
        return [Layer(self._block(duration, *exposures))]

    def _weakened(self, duration: float, *exposures: float) -> Block:
        x = np.maximum(np.tensordot(exposures, list(self._dephasing.values()), 1) / 2, 1e-300)
        operator = _as_operator(self._encoding.model, self._hamiltonian * np.sqrt(np.tanh(x) / x))
        return Block(tuple(self._encoding.whole(operator)(duration)))


def dephasing_rates(model: Model) -> np.ndarray:
    """How fast diagonal white noise damps each element of ρ, with envelopes at their peak."""
    return sum(_dephasing(model).values(), np.zeros((model.dimension, model.dimension)))


def _dephasing(model: Model) -> dict[Amplitude | None, Reals]:
    """The same for each modulation in time."""
    rates: dict[Amplitude | None, Reals] = {}
    for channel in model.channels:
        operator, process = model.sparse(channel.operator), channel.process
        levels = operator.diagonal().real
        if process.is_white and operator.count_nonzero() == np.count_nonzero(levels):
            own = process.white_rate / 2 * np.subtract.outer(levels, levels) ** 2
            rates[process.modulation] = rates.get(process.modulation, 0) + own
    return rates


def _by_qubit(operator: PauliSum) -> tuple[dict[int, Complexes], PauliSum]:
    """The matrix of each qubit's own terms, and the terms on several."""
    own: dict[int, Complexes] = {}
    for string, value in operator.terms.items():
        if len(string) == 1:
            ((qubit, _),) = string
            own[qubit] = own.get(qubit, 0) + local_matrix(PauliSum({string: value}))
    return own, PauliSum({string: value for string, value in operator.terms.items() if len(string) > 1})


def _gates(encoding: Encoding, unitary: Complexes) -> list[Gate]:
    """An encoding knows how to exponentiate, so give it the logarithm."""
    triangle, vectors = schur(unitary, output="complex")
    generator = (vectors * -np.angle(triangle.diagonal())) @ vectors.conj().T
    generator = (generator + generator.conj().T) / 2
    generator[np.abs(generator) < ROUNDING] = 0
    return encoding.whole(_as_operator(encoding.model, generator))(1.0)


def _as_operator(model: Model, matrix: Complexes) -> Operator:
    return matrix if model.levels else PauliSum.from_matrix(matrix)
