"""Terms that let a step be far longer than the model's fastest motion."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import schur

from qnoise.arrays import Complexes
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.named import exact_is_cheap
from qnoise.compiler.formulas.terms import Evolution
from qnoise.compiler.synthesis.unitary import unitary_gates
from qnoise.errors import InputError
from qnoise.ir.circuit import Layer
from qnoise.ir.gates import Block, Gate
from qnoise.model import Drive, Model, Operator, PauliSum
from qnoise.model.model import replaced
from qnoise.physics.grid import elapsed
from qnoise.physics.noise.processes import WhiteNoise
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


def zeno_evolution(encoding: Encoding) -> Evolution:
    """exp(−iHτ), with its couplings weakened to allow for dephasing that is faster than the step.

    A coupling J across a coherence that decays at the rate Γ transfers population at the rate 2J²/Γ.
    Steps of τ make that x·coth x times too fast, where x = Γτ/2, so J² is divided by that factor.
    """
    model = encoding.model
    decay = dephasing_rates(model) if exact_is_cheap(encoding) else None
    if decay is None or not decay.any():
        raise InputError("The formula zeno needs a small system with diagonal white noise. Use strang.")
    hamiltonian = model.sparse(model.hamiltonian).toarray()

    def gates(duration: float) -> list[Gate]:
        x = np.maximum(decay * duration / 2, 1e-300)
        return encoding.whole(_as_operator(model, hamiltonian * np.sqrt(np.tanh(x) / x)))(duration)

    return Evolution(gates, 1 / decay.max())


def dephasing_rates(model: Model) -> np.ndarray:
    """How fast diagonal white noise damps each element of the density matrix."""
    rates = np.zeros((model.dimension, model.dimension))
    for channel in model.channels:
        operator = model.sparse(channel.operator)
        levels = operator.diagonal().real
        if isinstance(channel.process, WhiteNoise) and operator.count_nonzero() == np.count_nonzero(levels):
            rates += channel.process.rate / 2 * np.subtract.outer(levels, levels) ** 2
    return rates


def _by_qubit(operator: PauliSum) -> tuple[dict[int, Complexes], PauliSum]:
    """The matrix of each qubit's own terms, and the terms on several."""
    own: dict[int, Complexes] = {}
    for string, value in operator.terms.items():
        if len(string) == 1:
            ((qubit, letter),) = string
            own[qubit] = own.get(qubit, 0) + PauliSum({((0, letter),): value}).matrix(1).toarray()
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
