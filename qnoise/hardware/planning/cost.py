"""What circuits cost on a device, and how their rows are packed into jobs."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from qiskit import QuantumCircuit
from qiskit.transpiler import Target

from qnoise.errors import InputError
from qnoise.hardware.device.schedule import Step, fidelity, schedule
from qnoise.hardware.jobs.plan import Job, Piece

JOB_SECONDS = 2.0
ROW_SECONDS = 0.005
"""Assumed for loading one row of angles. IBM publishes no figure."""
ANGLE_BYTES = 10.3
# Upper bounds on the client's encoding of a circuit.
CIRCUIT_BYTES = 3000
GATE_BYTES = 16
PARAMETER_BYTES = 32
TWIRLED_PARAMETER_BYTES = 1000
CONDITIONAL_BYTES = 100

CONTROL_INSTRUCTIONS = {"rz": 1, "delay": 1, "sx": 2, "x": 2, "measure": 10, "measure_2": 10, "reset": 17}
OTHER_GATE_INSTRUCTIONS = 5
INITIALISATION_INSTRUCTIONS = 50


class Load(NamedTuple):
    """The quantities that the service limits."""

    executions: float
    instructions: float
    """Control instructions on the busiest qubit."""
    seconds: float
    bytes: float
    broadcasts: float = 0
    """Measured bits that a conditional gate reads. Rows and shots do not multiply them."""

    def plus(self, other: "Load", times: float = 1) -> "Load":
        return Load(*(mine + times * theirs for mine, theirs in zip(self, other, strict=True)))


# The service allows three hours, but estimates of time are lower bounds, and 50 MB.
JOB_LIMITS = Load(
    executions=10_000_000, instructions=26_800_000, seconds=2 * 3600, bytes=45_000_000, broadcasts=2400
)


@dataclass(frozen=True)
class Footprint:
    """What one circuit takes, and how well it should come out."""

    shot_seconds: float
    instructions: int
    angles: int
    bytes: int
    fidelity: float
    broadcasts: int = 0

    @classmethod
    def of(
        cls, sent: QuantumCircuit, angles: int, target: Target, rep_delay: float, twirled: bool
    ) -> "Footprint":
        """`sent` is the circuit after twirling and decoupling; a row has `angles` values."""
        steps, duration = schedule(sent, target)
        instructions: Counter[int] = Counter()
        for step in steps:
            instructions.update(
                dict.fromkeys(step.qubits, CONTROL_INSTRUCTIONS.get(step.name, OTHER_GATE_INSTRUCTIONS))
            )
        parameter_bytes = TWIRLED_PARAMETER_BYTES if twirled else PARAMETER_BYTES
        gate_bytes = GATE_BYTES * len(sent.data) + CONDITIONAL_BYTES * sent.count_ops().get("if_else", 0)
        return cls(
            shot_seconds=rep_delay + duration,
            instructions=INITIALISATION_INSTRUCTIONS + max(instructions.values()),
            angles=angles,
            bytes=CIRCUIT_BYTES + gate_bytes + parameter_bytes * sent.num_parameters,
            fidelity=math.prod(fidelity(step, target) for step in steps),
            broadcasts=_broadcasts(steps),
        )

    def row(self, shots: int) -> Load:
        return Load(
            shots, self.instructions, ROW_SECONDS + shots * self.shot_seconds, ANGLE_BYTES * self.angles
        )

    @property
    def fixed(self) -> Load:
        return Load(0, 0, 0, self.bytes, self.broadcasts)


def _broadcasts(steps: Sequence[Step]) -> int:
    """A measured value counts once, however many gates read it, and not if it is overwritten unread."""
    count, unread = 0, set()
    for step in steps:
        if step.is_measurement:
            unread.add(step.bit)
        elif step.bit is not None and step.bit in unread:
            unread.remove(step.bit)
            count += 1
    return count


def share_a_job(footprints: Sequence[Footprint]) -> bool:
    """Whether these circuits fit into one job, with a tenth of its bytes left for their rows."""
    return (
        sum(each.bytes for each in footprints) <= 0.9 * JOB_LIMITS.bytes
        and sum(each.broadcasts for each in footprints) <= JOB_LIMITS.broadcasts
    )


def pack(
    footprints: Sequence[Footprint],
    work: Sequence[Piece],
    shots: int,
    opening: Sequence[Piece] = (),
    copies: Mapping[int, Sequence[int]] | None = None,
    stride: int = 1,
) -> list[Job]:
    """Fill jobs up to the limits, in order. Every job begins with the `opening` pieces.

    A circuit in `copies` has copies that run every `stride`-th of its rows. They do so in the same job,
    since the device drifts between jobs.
    """
    start = Load(0, 0, JOB_SECONDS, 0)
    for piece in opening:
        start = start.plus(footprints[piece.circuit].fixed).plus(
            footprints[piece.circuit].row(shots), piece.rows
        )
    jobs: list[Job] = []
    pieces: list[Piece] = []
    load = start
    for circuit, first, left in work:
        own_copies = (copies or {}).get(circuit, ())
        row, fixed = footprints[circuit].row(shots), footprints[circuit].fixed
        per_row, reserve = row, fixed
        for copy in own_copies:
            copy_row = footprints[copy].row(shots)
            per_row = per_row.plus(copy_row, 1 / stride)
            reserve = reserve.plus(footprints[copy].fixed).plus(copy_row, 1 - 1 / stride)
        if reserve.broadcasts > JOB_LIMITS.broadcasts:
            raise InputError(_too_much_feedback(fixed.broadcasts, reserve.broadcasts))
        while left:
            loaded = zip(JOB_LIMITS, load.plus(reserve), per_row, strict=True)
            room = [
                (limit - used) / each if each else (left if used <= limit else 0)
                for limit, used, each in loaded
            ]
            rows = min(left, math.floor(min(room)))
            if rows > 0:
                pieces.append(Piece(circuit, first, rows))
                load = load.plus(fixed).plus(row, rows)
                start_row, end_row = math.ceil(first / stride), math.ceil((first + rows) / stride)
                for copy in own_copies if end_row > start_row else ():
                    pieces.append(Piece(copy, start_row, end_row - start_row))
                    load = load.plus(footprints[copy].fixed)
                    load = load.plus(footprints[copy].row(shots), end_row - start_row)
                first, left = first + rows, left - rows
            elif pieces:
                jobs.append(Job(pieces=[*opening, *pieces], seconds=load.seconds))
                pieces, load = [], start
            else:
                tightest = room.index(min(room))
                raise InputError(
                    f"One trajectory of {shots:,} shots exceeds a job's limit of {JOB_LIMITS[tightest]:,.0f} "
                    f"{Load._fields[tightest]}. Use fewer --shots or a larger --tolerance."
                )
    return [*jobs, Job(pieces=[*opening, *pieces], seconds=load.seconds)]


def _too_much_feedback(alone: float, with_copy: float) -> str:
    advice = "Use a larger --tolerance or --step, or stop earlier."
    if alone <= JOB_LIMITS.broadcasts:
        advice = f"--mitigate adds a noisier copy to the same job, which makes {with_copy:,}. Leave it out."
    return (
        f"A circuit acts on {alone:,} measurements, but IBM allows {JOB_LIMITS.broadcasts:,} such "
        f"broadcasts in a job. {advice}"
    )
