"""The compiled form of a model."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import TYPE_CHECKING, Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.ir.angles import AngleMap
from qnoise.ir.circuit import Circuit
from qnoise.ir.gates import Basis, Block, Gate
from qnoise.physics.noise.streams import Stream

if TYPE_CHECKING:
    from qiskit import QuantumCircuit

MAX_ANGLES = 10**9


@dataclass(frozen=True)
class Bias:
    """The error that a finite step leaves in the mean."""

    method: str
    """How it was found: "exact", or an estimate such as "tensor-network" or "commutator"."""
    values: Reals
    """Its size, with shape (times, observables)."""

    @property
    def largest(self) -> float:
        return float(self.values.max())


@dataclass(frozen=True)
class BathError:
    """The error that the excess noise of baths leaves in the mean, at any step."""

    values: Reals | None
    """Its size, with shape (times, observables), unless it could not be measured."""
    is_extrapolated: bool = False
    """Whether the mean is 2·P(1) − P(2), where P(2) comes from circuits with twice the excess."""
    warning: str | None = None

    def to_dict(self) -> dict[str, Any]:
        return vars(self) | {"values": None if self.values is None else self.values.tolist()}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any] | None) -> "BathError":
        """Without anything `stored`, the circuits are those of an earlier release."""
        if stored is None:
            reason = "because an earlier qnoise made it. A new run measures it"
            return cls(None, warning=f"The error of the bath's circuit was not measured, {reason}.")
        values = None if stored["values"] is None else np.array(stored["values"], float)
        return cls(values, bool(stored["is_extrapolated"]), stored["warning"])


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Executable:
    """All that a simulator needs: circuits, how they are measured, and the map from noise to their angles."""

    qubits: int
    occupied: tuple[int, ...]
    """The qubits that start in 1."""
    circuits: tuple[Circuit, ...]
    bases: tuple[Basis, ...]
    angle_map: AngleMap
    samples_jumps: bool = False
    """Whether a simulator takes one random branch of each reset, instead of holding a density matrix."""

    @property
    def readouts(self) -> int:
        return sum(len(circuit.readouts) for circuit in self.circuits)

    @cached_property
    def uses(self) -> Counter[Block]:
        """How often the circuits apply each block."""
        return Counter(layer.block for circuit in self.circuits for layer in circuit.layers)

    @cached_property
    def blocks(self) -> tuple[Block, ...]:
        """Each distinct block, the measurement rotations included."""
        return tuple(dict.fromkeys([*self.uses, *(basis.rotation for basis in self.bases)]))

    @cached_property
    def has_resets(self) -> bool:
        return any(block.has_resets for block in self.blocks)

    @cached_property
    def has_feedback(self) -> bool:
        """Whether it measures in the middle of a circuit and acts on the outcomes, as a bath does."""
        return any(block.probes for block in self.blocks)

    @property
    def is_random(self) -> bool:
        """Whether trajectories apply different gates. A simulator may also draw the branches of resets."""
        return bool(self.angle_map.columns) or self.has_feedback


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Program(Executable):
    """Parameterised circuits, and the map from noise to their angles.

    Trajectory k at an output time is `circuit(time)` bound to row k of `angles(..., time=time)`.
    The public attributes are `qubits`, `encoding`, `formula`, `step`, `steps` and `times`.

    >>> import qnoise as qn
    >>> program = qn.compile("haken-strobl", step=0.1)
    >>> circuit = program.circuit().assign_parameters(program.angles(1, seed=7)[0])
    >>> circuit.num_qubits, circuit.num_parameters
    (1, 0)
    """

    encoding: str
    formula: str
    step: float
    """The longest step."""
    steps: tuple[int, ...]
    """How many steps lead to each output time."""
    times: Reals
    observables: tuple[str, ...]
    sites: tuple[int, ...]
    """In the one-hot encoding, the qubit of each level."""
    bias: Bias
    optimize: str
    tolerance: float | None
    """What the step was chosen to meet, unless it was given or an observable was held to its own size."""
    requested_step: float | None
    repetitions: int
    levels: int | None = None
    """In the binary encodings, how many of the first bit strings are in use."""
    bath_error: BathError | None = None
    doubled: tuple[Circuit, ...] = ()
    """If the mean is extrapolated, the circuits again with twice the baths' excess noise. They belong to the
    second half of the bases, whose weights have the factor −1 where those of the first half have 2."""

    def circuit(self, time: int = -1, basis: int = 0, *, measure: bool = True) -> "QuantumCircuit":
        """The circuit up to the output time with index `time`, with qubit i measured into bit i."""
        from qnoise.ir.emit.circuits import CircuitBuilder

        builder = CircuitBuilder(self.qubits, self.occupied).add(self.gates(time, basis))
        return builder.measured() if measure else builder.circuit

    def angles(self, trajectories: int, *, seed: int, time: int = -1, basis: int = 0) -> Reals:
        """One row per trajectory and one column for each of `circuit(time, basis).parameters`."""
        most = MAX_ANGLES // max(1, *self.angle_map.matrix.shape)
        if isinstance(trajectories, float) and trajectories % 1 == 0:
            trajectories = int(trajectories)
        if not isinstance(trajectories, Integral) or not 1 <= trajectories <= most:
            raise InputError(f"trajectories must be a whole number from 1 to {most:,}, not {trajectories!r}.")
        used = sorted({gate.column for gate in self.gates(time, basis) if gate.column is not None})
        return self.angle_map.sample(Stream(seed), 0, trajectories)[used].T

    def gates(self, time: int = -1, basis: int = 0) -> list[Gate]:
        """Everything between the initial bit string and one measurement."""
        for name, index, count in ("time", time, len(self.times)), ("basis", basis, len(self.bases)):
            if not isinstance(index, Integral) or not -count <= index < count:
                raise InputError(f"{name} must be an index from 0 to {count - 1}, but is {index!r}.")
        is_doubled = bool(self.doubled) and basis % len(self.bases) >= len(self.bases) // 2
        circuit, position = self._readouts[is_doubled, time % len(self.times)]
        evolution = [gate for layer in circuit.layers[:position] for gate in layer.gates()]
        return [*evolution, *self.bases[basis].rotation.gates]

    def extrapolated(self, doubled: tuple[Circuit, ...]) -> "Program":
        return replace(self, doubled=doubled, bases=(*_scaled(self.bases, 2), *_scaled(self.bases, -1)))

    def apart(self) -> tuple["Program", "Program"]:
        """Those of P(1) and of P(2), if the mean is extrapolated."""
        plain = replace(self, doubled=(), bases=_scaled(self.bases[len(self.bases) // 2 :], -1))
        return plain, replace(plain, circuits=self.doubled)

    def options(self) -> list[str]:
        """The command-line words that give these very circuits on any backend."""
        words = ["--optimize", self.optimize, "--formula", self.formula]
        if self.encoding != "qubits":
            words += ["--encoding", self.encoding]
        if self.repetitions != 1:
            words += ["--repetitions", str(self.repetitions)]
        if self.requested_step is not None:
            return [*words, "--step", repr(self.requested_step)]
        return words if self.tolerance is None else [*words, "--tolerance", repr(self.tolerance)]

    @cached_property
    def _readouts(self) -> dict[tuple[bool, int], tuple[Circuit, int]]:
        return {
            (is_doubled, time): (circuit, position)
            for is_doubled, circuits in ((False, self.circuits), (True, self.doubled))
            for circuit in circuits
            for time, position in circuit.readouts
        }

    def __repr__(self) -> str:
        return (
            f"<Program: {self.qubits} qubit(s), encoding {self.encoding}, formula {self.formula}, "
            f"{self.steps[-1]} steps of at most {self.step:.4g}, {len(self.times)} output times, "
            f"{len(self.bases)} measurement basis(es), "
            f"step bias {self.bias.largest:.2g} ({self.bias.method})>"
        )


def _scaled(bases: tuple[Basis, ...], factor: float) -> tuple[Basis, ...]:
    return tuple(replace(basis, weights=factor * basis.weights) for basis in bases)


def unextrapolated_shares(described: Mapping[str, Any]) -> list[float] | None:
    """The factor on each basis that gives P(1) alone, if the program's mean is extrapolated."""
    half = described.get("bases", 0) // 2
    return [0.5] * half + [0.0] * half if described.get("bath_error", {}).get("is_extrapolated") else None


def describe(program: Program) -> dict[str, Any]:
    """What a result records of a program."""
    return {
        "qubits": program.qubits,
        "encoding": program.encoding,
        "formula": program.formula,
        "step": program.step,
        "steps": max(program.steps),
        "bases": len(program.bases),
        "run_options": program.options(),
    } | ({"bath_error": program.bath_error.to_dict()} if program.bath_error else {})
