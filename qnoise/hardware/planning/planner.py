"""From a model and a device to circuits, jobs and their cost. Nothing here writes or submits."""

import math
import secrets
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from qiskit import QuantumCircuit

from qnoise.arrays import Reals
from qnoise.compiler import compile_model
from qnoise.errors import InputError
from qnoise.hardware.device.device import Device
from qnoise.hardware.device.schedule import coherence_times
from qnoise.hardware.device.templates import Template, check_angles, check_gates, measured_qubits
from qnoise.hardware.device.transpiling import routed_cost, transpile_for, two_qubit_cost
from qnoise.hardware.ibm.sampler import Suppression
from qnoise.hardware.jobs.ledger import least_cap
from qnoise.hardware.jobs.plan import Charge, DevicePlan, Job, Piece, StoredBasis
from qnoise.hardware.mitigation.extrapolation import LEAST_SIGNAL, shot_variance_growth
from qnoise.hardware.planning import remedies
from qnoise.hardware.planning.allocation import Variances, allocate
from qnoise.hardware.planning.conservation import conserved_charges
from qnoise.hardware.planning.cost import ANGLE_BYTES, ROW_SECONDS, Footprint, pack, share_a_job
from qnoise.hardware.planning.routing import preview, routing_note
from qnoise.ir.program import Program, describe
from qnoise.model import Model
from qnoise.results.build import program_notes
from qnoise.results.tomography import measured_model
from qnoise.sampling.experiment import kept_trajectories, open_stream
from qnoise.settings import Settings
from qnoise.version import __version__

DEFAULT_SHOTS = 16
CALIBRATION_SHOTS = (1024, 32768)
"""For each prepared state and each job: as many as one point of the curve gets, within this range."""
FAINT_FIDELITY = 0.2
NO_BIAS = 1e-9
MOST_ANGLES = 250_000_000
MOST_EXECUTIONS = 10**10

_ANGLES_AT_ONCE = 2**22


def summary(program: Program, settings: Settings, circuits: Iterable[QuantumCircuit]) -> dict[str, Any]:
    """What every backend's estimate has. The gates are those of the deepest circuit."""
    gates, depth = max(map(two_qubit_cost, circuits))
    return {
        "backend": settings.backend,
        **describe(program),
        "bias": program.bias.largest,
        "bias_method": program.bias.method,
        "two_qubit_gates": gates,
        "two_qubit_depth": depth,
        "circuits": len(program.times) * len(program.bases),
        "trajectories": settings.trajectories,
        "shots": settings.shots,
    }


class Planner:
    def __init__(self, model: Model, settings: Settings, device: Device) -> None:
        self.model, self.device = model, device
        kept_trajectories(measured_model(model, settings.density), settings)
        settings = remedies.checked(model, settings, device)
        backend = device.backend
        self._budget, self._cap = settings.qpu_budget, settings.max_qpu_seconds or math.inf
        measured = measured_model(model, settings.density)
        preview(measured, backend)
        self.program = compile_model(
            measured, **settings.compiler_options(), routed_cost=routed_cost(backend)
        )
        circuits = [
            transpile_for(self.program, backend, time, basis)
            for time in range(len(self.program.times))
            for basis in range(len(self.program.bases))
        ]
        self._curve_circuits = len(circuits)
        self._routing = routing_note(self.program, circuits, backend)
        copies = (
            remedies.folded_copies(circuits, self.program.qubits, backend.target) if settings.mitigate else {}
        )
        self._folds = list(copies)
        selectable = (settings.post_select or settings.mitigate) and any(self._charges)
        self.remedies = remedies.choose(settings, device, circuits, selectable, foldable=bool(copies))
        columns = self.program.angle_map.columns
        self.templates = [Template.of(circuit, backend, columns) for circuit in (*circuits, *copies.values())]
        self._sampled_circuits = len(self.templates)
        if self.remedies.readout_correction:
            qubits = sorted({qubit for each in self.templates for qubit in measured_qubits(each.circuit)})
            self.templates += [Template.readout_calibration(backend, qubits, bit, columns) for bit in (0, 1)]
        twirled = self.remedies.twirling and device.uses_ibm_sampler
        suppression = Suppression(self.remedies.dynamical_decoupling, twirled)
        self.footprints = []
        for template in self.templates:
            check_gates(template.circuit, device)
            sent = suppression.applied(template.circuit, backend)
            angles = template.circuit.num_parameters
            footprint = Footprint.of(sent, angles, backend.target, device.rep_delay, twirled)
            # The limit on broadcasts comes from IBM's electronics.
            self.footprints.append(footprint if device.uses_ibm_sampler else replace(footprint, broadcasts=0))
        self._drop_levels_without_room()

        self._variances: Variances | None = None
        trajectories, shots = settings.planned, settings.shots or DEFAULT_SHOTS
        if settings.target_error or settings.qpu_budget:
            self._variances = self._expected_variances(settings)
            trajectories, shots = allocate(settings, self._variances, self._seconds)
        self.stream, trajectories = open_stream(
            model, replace(settings, trajectories=trajectories, target_error=None)
        )
        # Whole Sobol scramblings must not break the budget.
        while settings.qpu_budget and self._seconds(trajectories, shots) > settings.qpu_budget:
            trajectories -= self.stream.group
        self._check_size(trajectories, shots)
        points = self.stream.group if self.stream.group > 1 else None
        self.settings = replace(settings, trajectories=trajectories, shots=shots, sobol_points=points)
        self.trajectories, self.shots = trajectories, shots
        self.jobs = self._pack(trajectories, shots)

    @cached_property
    def _charges(self) -> list[list[Charge]]:
        return conserved_charges(self.model, self.program)

    def _copies(self) -> dict[int, list[int]]:
        """The numbers of each circuit's folded copies, with the noisiest first."""
        copies: dict[int, list[int]] = {}
        for number, fold in enumerate(self._folds, self._curve_circuits):
            copies.setdefault(fold.circuit, []).append(number)
        return copies

    def _drop_levels_without_room(self) -> None:
        """A circuit runs in one job with its copies. If they are too much for one, two levels must do."""
        for circuit, copies in reversed(self._copies().items()):
            if not share_a_job([self.footprints[each] for each in (circuit, *copies)]):
                for copy in reversed(copies[1:]):
                    del self.templates[copy], self.footprints[copy], self._folds[copy - self._curve_circuits]
                    self._sampled_circuits -= 1

    def _row_shots(self, trajectories: int, shots: int) -> int:
        """A circuit and its noisiest copy share the shots. Those of a third level come on top."""
        stride = remedies.stride(trajectories)
        return max(shots * stride // (stride + 1), 1) if self._folds else shots

    def _pack(self, trajectories: int, shots: int) -> list[Job]:
        work = [Piece(circuit, 0, trajectories) for circuit in range(self._curve_circuits)]
        each = self._row_shots(trajectories, shots)
        # Each job calibrates for itself, because jobs may run days apart.
        rows = math.ceil(np.clip(trajectories * shots, *CALIBRATION_SHOTS) / each)
        opening = [Piece(circuit, 0, rows) for circuit in range(self._sampled_circuits, len(self.templates))]
        return pack(self.footprints, work, each, opening, self._copies(), remedies.stride(trajectories))

    def _seconds(self, trajectories: int, shots: int) -> float:
        if trajectories * shots * self._curve_circuits > MOST_EXECUTIONS:
            return math.inf
        jobs = self._pack(trajectories, shots)
        # A budget within the cap must also leave room for rounding each job's limit up.
        if self._budget and self._budget <= self._cap < self._least_cap(jobs):
            return self._least_cap(jobs)
        return sum(job.seconds for job in jobs)

    def _least_cap(self, jobs: list[Job]) -> float:
        return (least_cap if self.device.service else sum)([job.seconds for job in jobs])

    def excess_over_cap(self) -> str | None:
        """Why --max-qpu-seconds refuses this run, if it does."""
        if (needed := self._least_cap(self.jobs)) <= self._cap:
            return None
        rounded = ", as IBM takes each job's limit in whole seconds" * bool(self.device.service)
        shown = f"{math.ceil(10 * needed) / 10:,.10g}"
        return f"--max-qpu-seconds is {self._cap:g}, but this run needs {shown} s{rounded}."

    def _fidelities(self) -> Reals:
        """The lowest over the bases, at each output time."""
        each = [footprint.fidelity for footprint in self.footprints[: self._curve_circuits]]
        return np.reshape(each, (len(self.program.times), -1)).min(axis=1)

    def _expected_variances(self, settings: Settings) -> Variances:
        ideal = Variances.of(self.program, settings.seed)
        growth = np.ones(self._curve_circuits)
        if self.remedies.post_select:
            by_chance = [remedies.share_obeying(each) for each in self._charges]
            growth /= np.maximum([each.fidelity for each in self.footprints[: len(growth)]], by_chance)
        stride = remedies.stride(settings.planned)
        for circuit, (noisiest, *_) in self._copies().items():
            growth[circuit] *= shot_variance_growth(self._folds[noisiest - self._curve_circuits], stride)
        growth *= 1 + bool(self._folds) / stride
        worst = growth.reshape(len(self.program.times), -1).max(axis=1)
        return replace(ideal, shot=ideal.shot * worst[:, None])

    def _check_size(self, trajectories: int, shots: int) -> None:
        executions = trajectories * shots * self._curve_circuits
        if trajectories < 1 or executions > MOST_EXECUTIONS:
            raise InputError(
                f"This run would take {executions:,} executions, but a device run has 1 to "
                f"{MOST_EXECUTIONS:,}. Change --trajectories, --shots or the number of output times."
            )

    @cached_property
    def estimate(self) -> dict[str, Any]:
        service = self.device.service
        seconds = sum(job.seconds for job in self.jobs)
        remaining = service.remaining() if service else {"remaining_qpu_seconds": None}
        curve = [each.circuit for each in self.templates[: self._curve_circuits]]
        rows = [(self.footprints[piece.circuit], piece.rows) for job in self.jobs for piece in job.pieces]
        return summary(self.program, self.settings, curve) | {
            "routing": self._routing,
            "mitigation": self.remedies.model_dump(),
            "extra_circuits": len(self.templates) - self._curve_circuits,
            "shots_per_row": self._row_shots(self.trajectories, self.shots),
            "executions": self._row_shots(self.trajectories, self.shots) * sum(count for _, count in rows),
            "jobs": len(self.jobs),
            "qpu_seconds": seconds,
            "row_overhead_seconds": ROW_SECONDS,
            "payload_bytes": round(
                sum(each.bytes + ANGLE_BYTES * each.angles * count for each, count in rows)
            ),
            "instance": service and service.instance,
            **remaining,
            "fidelity": float(self._fidelities().min()),
            "expected_error": self._variances and self._variances.error(self.trajectories, self.shots),
            "expected_error_from": self._variances and self._variances.source,
            "warnings": self._warnings(seconds, remaining["remaining_qpu_seconds"]),
        }

    def _warnings(self, seconds: float, remaining: float | None) -> list[str]:
        found = program_notes(self.model, self.settings, self.program)
        if self.program.has_feedback and self.device.backend.target.dt:  # A simulator has no clock.
            found.append(self._feedback_warning())
        fidelities = self._fidelities()
        if fidelities.min() < FAINT_FIDELITY:
            first = self.program.times[np.argmax(fidelities < FAINT_FIDELITY)]
            found.append(
                f"From t = {first:g} the circuits are probably too deep to show anything: the expected "
                f"fidelity falls to {fidelities.min():.2g}. {self._how_to_shorten(int(fidelities.argmin()))}"
            )
        if weak := [fold.circuit for fold in self._folds if fold.signal < LEAST_SIGNAL]:
            found.append(
                f"From t = {self.program.times[weak[0] // len(self.program.bases)]:g} the signal is probably "
                "too weak for --mitigate to correct gate errors."
            )
        if remaining is not None and seconds > remaining:
            found.append(f"The instance has only {remaining:,.0f} QPU seconds left. Try --qpu-budget.")
        if excess := self.excess_over_cap():
            found.append(f"The run would be refused: {excess}")
        return found

    def _how_to_shorten(self, time: int) -> str:
        advice = "Stop earlier."
        # Without a bias, no steps were spent on lowering it.
        if self.program.steps[time] > 1 and self.program.bias.values[time].max() > NO_BIAS:
            advice = f"Use a larger {'--step' if self.settings.step else '--tolerance'}, or stop earlier."
        return f"{advice} {self._routing}" if self._routing else advice

    def _feedback_warning(self) -> str:
        target, curve = self.device.backend.target, self._curve_circuits
        duration = max(each.shot_seconds for each in self.footprints[:curve]) - self.device.rep_delay
        qubits = {qubit for each in self.templates[:curve] for qubit in measured_qubits(each.circuit)}
        t2 = min(coherence_times(target, qubit)[1] for qubit in qubits)
        too_long = f", which is beyond the qubits' T2 of {1e6 * t2:,.0f} µs" * (duration > t2)
        return (
            f"The longest circuit takes at least {1e6 * duration:,.0f} µs{too_long}. The cost, the fidelity "
            "and a rehearsal leave out the latency of a bath's feedback, unless the device reports it."
        )

    def angles(self) -> list[Reals]:
        """The rows of every circuit, checked."""
        widths = [template.circuit.num_parameters for template in self.templates]
        if self.trajectories * sum(widths) > MOST_ANGLES:
            raise InputError(
                f"This run has {self.trajectories * sum(widths):,} angles, but a run folder holds at most "
                f"{MOST_ANGLES:,}. Use fewer --trajectories or output times, or a larger --tolerance."
            )
        tables = [np.empty((self.trajectories, width)) for width in widths[: self._sampled_circuits]]
        chunk = max(16, _ANGLES_AT_ONCE // max(self.program.angle_map.columns, 1))
        for first in range(0, self.trajectories, chunk):
            sampled = self.program.angle_map.sample(self.stream, first, min(chunk, self.trajectories - first))
            for table, template in zip(tables, self.templates, strict=False):
                table[first : first + chunk] = template.rows(sampled)
        stride = remedies.stride(self.trajectories)
        tables[self._curve_circuits :] = [table[::stride] for table in tables[self._curve_circuits :]]
        calibration = self.jobs[0].pieces[: len(self.templates) - self._sampled_circuits]
        tables += [np.zeros((piece.rows, 1)) for piece in calibration]
        for table, template in zip(tables, self.templates, strict=True):
            check_angles(template.circuit, table, self.device.backend)
        return tables

    def plan(self) -> DevicePlan:
        # Not from the seed: a second run with the same seed must not adopt the first one's jobs.
        run = secrets.token_hex(8)
        return DevicePlan(
            version=__version__,
            device=self.device.backend.name,
            instance=self.estimate["instance"],
            settings=self.settings.to_dict(),
            estimate=self.estimate,
            compiled=describe(self.program) | {"is_random": self.program.is_random},
            bias_method=self.program.bias.method,
            bias=self.program.bias.values.tolist(),
            sites=list(self.program.sites),
            bases=[
                StoredBasis(strings=list(basis.strings), weights=basis.weights.toarray().tolist())
                for basis in self.program.bases
            ],
            measured=[measured_qubits(template.circuit) for template in self.templates],
            jobs=[job.model_copy(update={"tag": f"qnoise-{run}-{n:04d}"}) for n, job in enumerate(self.jobs)],
            model=self.model.to_dict(),
            remedies=self.remedies,
            charges=self._charges,
            shots=self.estimate["shots_per_row"],
            folds=self._folds,
            stride=remedies.stride(self.trajectories),
        )
