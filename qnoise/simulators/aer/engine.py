"""Runs a program's trajectories on Aer."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qnoise.arrays import Complexes, Reals
from qnoise.errors import InputError, warn
from qnoise.ir.emit.feedback import count_conditionals
from qnoise.ir.program import Program
from qnoise.ir.space import Space
from qnoise.physics.noise.streams import SHOTS, Stream
from qnoise.simulators.aer.calls import MPS, Calls
from qnoise.simulators.aer.circuits import (
    fused_qubits,
    label,
    save_observables,
    save_probabilities,
    snapshot_circuits,
    unitary,
)
from qnoise.simulators.aer.conditions import builder_type, takes_direct_conditions
from qnoise.simulators.processes import hears_signals, sample_apart
from qnoise.simulators.sample import Sample
from qnoise.simulators.shots import from_counts, measure

MAX_STATEVECTOR_QUBITS = 28
MPS_FROM_QUBITS = 25
MAX_DENSITY_QUBITS = 10
MAX_LISTED_QUBITS = 16
MAX_SAVED_QUBITS = 6
DEFAULT_BOND_DIMENSION = 64
MAX_GATES, MAX_GATES_WITH_FEEDBACK = 5_000_000, 1_000_000
# What one call to Aer may hold: rows, copies of gates, and listed probabilities.
CHUNK_ROWS, CHUNK_GATES, CHUNK_PROBABILITIES = 256, 400_000, 4_000_000
CHUNK_SECONDS = 1.5
# Aer holds the interpreter's lock, which silences progress and Ctrl-C. A longer call gets its own process.
LONGEST_CALL_SECONDS = 2.5
# Core-seconds to copy and bind an instruction, to hand back a snapshot, and to update one amplitude.
INSTRUCTION, SNAPSHOT, AMPLITUDE = 3e-6, 1e-5, 9e-9
# Aer fuses the gates of a wider statevector, which saves this factor.
FUSES_ABOVE_QUBITS, FUSION_GAIN = 14, 3.3


def check_statevector(qubits: int) -> None:
    if qubits > MAX_STATEVECTOR_QUBITS:
        raise InputError(
            f"A statevector of {qubits} qubits exceeds the {MAX_STATEVECTOR_QUBITS} "
            "allowed. Use --aer-method mps, or export the circuits."
        )


@dataclass(frozen=True, eq=False)
class AerEngine:
    program: Program
    stream: Stream
    shots: int | None
    simulation: str = "auto"
    bond_dimension: int | None = None

    def __post_init__(self) -> None:
        if self.method == "statevector":
            check_statevector(self.program.qubits)
        limit = MAX_GATES_WITH_FEEDBACK if self.program.has_feedback else MAX_GATES
        advice = "Use --backend native, or raise --tolerance or --step."
        if self._gates > limit:
            raise InputError(f"The circuit has {self._gates:,} gates, and Aer's limit is {limit:,}. {advice}")
        if self.program.has_feedback and self._gates > limit / 8:
            message = f"The baths' feedback makes {self._gates:,} gates, which is slow on Aer. {advice}"
            warn(message)

    @cached_property
    def method(self) -> str:
        qubits = self.program.qubits
        if self.simulation == "mps" or (
            self.simulation == "auto" and (qubits >= MPS_FROM_QUBITS or self.bond_dimension)
        ):
            return MPS
        # Otherwise a reset picks one branch at random, which is unbiased but scatters more.
        averages = self.program.has_resets and not self.program.samples_jumps
        return "density_matrix" if averages and qubits <= MAX_DENSITY_QUBITS else "statevector"

    @property
    def samples_resets(self) -> bool:
        """Whether a jump takes one branch in each trajectory."""
        return self.program.has_resets and self.method != "density_matrix"

    @property
    def is_random(self) -> bool:
        return self.program.is_random or self.samples_resets

    @property
    def _binds_late(self) -> bool:
        """Whether Aer binds the angles as it runs, and so spares copying thousands of conditions."""
        return self.program.has_feedback and self._lists and self.method != MPS and takes_direct_conditions()

    @cached_property
    def bond(self) -> int:
        """The most that the bonds of a matrix product state can grow to, or 0 for other states."""
        if self.method != MPS:
            return 0
        program = self.program
        excitations = Space.reached(program.qubits, program.occupied, program.blocks).excitations
        most = 2 if excitations == 1 else 2 ** (program.qubits // 2)
        return min(self.bond_dimension or DEFAULT_BOND_DIMENSION, most)

    def seconds(self, trajectories: int) -> float:
        """Roughly the core-seconds that they take."""
        is_once = self._alike and not self._measures
        calls = -(-trajectories // self.chunk) if self.shots else 1
        return self._row_seconds * (calls if is_once else trajectories)

    @cached_property
    def _row_seconds(self) -> float:
        program, times = self.program, len(self.program.times)
        if self.method == MPS:
            each = 3 * INSTRUCTION + 2 * AMPLITUDE * self.bond**3
        elif self.method == "density_matrix":
            each = INSTRUCTION + 1.5 * AMPLITUDE * 4**program.qubits
        else:
            fuses = program.qubits > FUSES_ABOVE_QUBITS and not program.has_feedback
            each = INSTRUCTION + AMPLITUDE * 2**program.qubits / (FUSION_GAIN if fuses else 1)
        evolution, bases = each * self._instructions, len(program.bases)
        if self._measures:
            # Each time and basis has its own circuit, which a reset makes run again for every shot.
            runs = (self.shots or 1) if program.has_resets or program.has_feedback else 1
            return evolution * runs * bases * ((times + 1) / 2 if len(program.circuits) == 1 else 1)
        if self._saves_states:
            return evolution + times * (SNAPSHOT + bases * AMPLITUDE * 4**program.qubits / 4)
        snapshots = bases if self._lists else sum(len(basis.strings) for basis in program.bases)
        turns = 2 * sum(len(basis.rotation.gates) for basis in program.bases)
        return evolution + times * (snapshots * (SNAPSHOT + each) + turns * each)

    @cached_property
    def chunk(self) -> int:
        program = self.program
        states = 2**program.qubits if self._lists else 1
        rows = [CHUNK_ROWS, CHUNK_PROBABILITIES // (len(program.times) * len(program.bases) * states)]
        if self.samples_resets or program.has_feedback or self._measures:
            # Aer draws from one seed for each chunk, so this rule must stay as it is for seeds to replay.
            qubits = 15 if self.method == MPS else program.qubits * (1 + (self.method == "density_matrix"))
            most = 10 / (self._gates * (2e-6 + 1e-9 * 2**qubits))
            rows += [int(4 * most)] if self._binds_late else [CHUNK_GATES // self._gates, int(most)]
        elif not self._alike:
            rows += [CHUNK_GATES // self._instructions, int(CHUNK_SECONDS / self._row_seconds)]
        return max(2, min(rows))

    def sample(self, first: int, count: int, threads: int) -> Sample:
        if self.seconds(count) > LONGEST_CALL_SECONDS and hears_signals():
            return sample_apart(self._parcel, first, count, threads)
        call = self.calls(first, count, threads)
        if self._lists:
            sample = self._from_probabilities(call, first)
        else:
            sample = self._from_measurements(call) if self._measures else self._from_expectations(call)
        if self.method == MPS and first == 0:
            return replace(sample, maxima={"truncation": call.discarded_weight(self._circuits[-1])})
        return sample

    def calls(self, first: int, count: int, threads: int) -> Calls:
        return Calls(
            self.program.angle_map.sample(self.stream, first, count),
            self.stream.generator(SHOTS, first).spawn(1)[0],
            method=self.method,
            max_parallel_threads=threads,
            max_parallel_experiments=1 if self.method == "statevector" and not self._lists else threads,
            matrix_product_state_max_bond_dimension=self.bond_dimension or DEFAULT_BOND_DIMENSION,
            runtime_parameter_bind_enable=self._binds_late,
            fusion_enable=not self.program.has_feedback,
        )

    def _from_probabilities(self, call: Calls, first: int) -> Sample:
        rows = self.snapshots(call, self._circuits)
        times = range(len(self.program.times))
        if self._saves_states:
            states = np.array([[row[str(time)].data for row in rows] for time in times])
            probabilities = [_probabilities(states, rotation) for rotation in self._rotations]
        else:
            probabilities = [
                np.array([[row[label(time, basis)] for time in times] for row in rows]).transpose(1, 2, 0)
                for basis in range(len(self.program.bases))
            ]
        return measure(probabilities, self._outcomes, self.shots, self.stream, first)

    def _from_expectations(self, call: Calls) -> Sample:
        rows = self.snapshots(call, self._circuits)
        values = np.zeros((len(self.program.times), len(self.program.observables), len(rows)))
        for time in range(len(values)):
            for number, basis in enumerate(self.program.bases):
                names = [
                    f"{label(time, number)} {k}" if string else None for k, string in enumerate(basis.strings)
                ]
                means = [[row[name] if name else 1.0 for row in rows] for name in names]
                values[time] += basis.weights @ np.reshape(means, (len(names), len(rows)))
        return Sample(values)

    def _from_measurements(self, call: Calls) -> Sample:
        """Shots of a wide circuit need a run of their own for each time and basis."""
        assert self.shots is not None
        program = self.program
        moments = np.zeros((2, len(self.program.times), len(self.program.observables), call.count))
        for time in range(len(self.program.times)):
            for number, basis in enumerate(self.program.bases):
                builder = builder_type(program.has_feedback)(program.qubits, program.occupied)
                circuit = builder.add(program.gates(time, number)).measured()
                for row, data in enumerate(call.run(circuit, self.shots)):
                    outcomes = [
                        int(word, 16) >> circuit.num_clbits - program.qubits for word in data["counts"]
                    ]
                    bits = np.array(
                        [[word >> q & 1 for q in range(self.program.qubits)] for word in outcomes]
                    )
                    moments[:, time, :, row] += from_counts(
                        basis, bits, np.array(list(data["counts"].values()))
                    )
        return Sample(*moments)

    def snapshots(self, call: Calls, circuits: list[QuantumCircuit]) -> list[dict[str, Any]]:
        rows: list[dict[str, Any]] = [{} for _ in range(call.count)]
        for circuit in circuits:
            for row, data in zip(rows, call.run(circuit, 1, alike=self._alike), strict=True):
                row.update(data)
        return rows

    @cached_property
    def _circuits(self) -> list[QuantumCircuit]:
        snapshot = None if self._saves_states else save_probabilities if self._lists else save_observables
        return snapshot_circuits(self.program, snapshot, density=self.method == "density_matrix")

    @cached_property
    def _parcel(self) -> bytes:
        import cloudpickle

        return cloudpickle.dumps(self)

    @cached_property
    def _outcomes(self) -> list[Reals]:
        bits = Space(self.program.qubits).bits()
        return [basis.outcomes(bits) for basis in self.program.bases]

    @cached_property
    def _rotations(self) -> list[Complexes]:
        return [unitary(basis.rotation.gates, self.program.qubits) for basis in self.program.bases]

    @property
    def _saves_states(self) -> bool:
        """Whether NumPy turns the state into each basis. Aer would turn it there and back, gate by gate."""
        program = self.program
        is_small = program.qubits + (self.method == "density_matrix") <= MAX_SAVED_QUBITS
        is_plain = self._lists and self.method != MPS and not program.has_feedback
        return is_small and is_plain and len(program.bases) > 1

    @property
    def _lists(self) -> bool:
        return self.program.qubits <= MAX_LISTED_QUBITS

    @property
    def _alike(self) -> bool:
        """Whether every trajectory has the same snapshots."""
        return not (self.program.angle_map.columns or self.samples_resets)

    @property
    def _measures(self) -> bool:
        """Whether Aer itself takes the shots."""
        return bool(self.shots) and not self._lists

    @cached_property
    def _instructions(self) -> int:
        """Those that evolve the state: `_gates`, with a fused block as one and a hop as two."""
        uses = Counter(layer.block for circuit in self.program.circuits for layer in circuit.layers)
        total = self._gates
        for whole, count in uses.items():
            for block in whole.pieces or [whole]:
                if not self._measures and fused_qubits(block, self.method == "density_matrix"):
                    total -= count * (len(block.gates) - 1)
                else:
                    total += count * sum(gate.name in ("hop", "refill") for gate in block.gates)
        return total

    @cached_property
    def _gates(self) -> int:
        total = len(self.program.times)
        for circuit in self.program.circuits:
            total += sum(len(layer.block.gates) for layer in circuit.layers)
            total += count_conditionals(probe for layer in circuit.layers for probe in layer.block.probes)
        return total


def _probabilities(states: Complexes, rotation: Complexes) -> Reals:
    """From vectors or density matrices by (times, trajectories), to shape (times, states, trajectories)."""
    if states.ndim == 3:
        turned = rotation @ states.transpose(0, 2, 1)
        return turned.real**2 + turned.imag**2
    return np.einsum("tkij,ij->tik", rotation @ states, rotation.conj()).real
