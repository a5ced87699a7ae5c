"""What a run would cost, in figures and in words, and the user's consent to it."""

import shlex
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from qiskit.providers import BackendV2

from qnoise.errors import InputError, warn
from qnoise.hardware.device.device import Device
from qnoise.hardware.jobs.plan import Remedies
from qnoise.hardware.planning.planner import Planner, summary
from qnoise.model import Model
from qnoise.plain import printable
from qnoise.results.build import program_notes
from qnoise.sampling.backends import with_best_backend
from qnoise.sampling.experiment import compile_for, open_stream
from qnoise.settings import SOLVERS, Settings
from qnoise.stages import stage

Confirm = Callable[[dict[str, Any]], bool]
"""Is shown an estimate before jobs go out. It should ask if `needs_consent` is set in it."""


def estimate(
    model: Model, settings: Settings, backend: str | BackendV2, open_backend: bool = False
) -> dict[str, Any]:
    if settings.method in SOLVERS:
        raise InputError(f"--method is {settings.method}, but only circuits have an estimate. Leave it out.")
    if settings.engine == "device":
        found = Planner(model, settings, Device.open(backend)).estimate
    else:
        found = _on_simulator(model, settings, open_backend)
    for warning in found["warnings"]:
        warn(warning)
    return found


def _on_simulator(model: Model, settings: Settings, open_backend: bool) -> dict[str, Any]:
    program = compile_for(model, settings)
    if open_backend:
        settings = with_best_backend(model, program, settings)
    _, trajectories = open_stream(model, settings)
    # A circuit that is read at several times is deepest at the last of them.
    ends = [circuit.readouts[-1].time for circuit in program.circuits]
    circuits = (program.circuit(time, basis) for time in ends for basis in range(len(program.bases)))
    with stage("Counting gates"):
        found = summary(program, replace(settings, trajectories=trajectories), circuits)
    executions = found["circuits"] * trajectories * (settings.shots or 1)
    return found | {
        "executions": executions,
        "jobs": 0,
        "qpu_seconds": 0.0,
        "warnings": program_notes(model, settings, program),
    }


def in_words(found: dict[str, Any]) -> str:
    return "\n".join(printable(f"{title:<12} {text}") for title, text in _lines(found))


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    yield "Backend", found["backend"]
    encoding = "" if found["encoding"] == "qubits" else f", {found['encoding']} encoding"
    yield "Circuit", f"{_count(found['qubits'], 'qubit')}{encoding}, {found['formula']} formula"
    yield "Steps", f"{found['steps']:,} of at most {found['step']:.4g}"
    yield "Step bias", f"{found['bias']:.2g} ({found['bias_method']})"
    gates = _count(found["two_qubit_gates"], "two-qubit gate")
    yield "Deepest", f"{gates}, {found['two_qubit_depth']:,} deep"
    if found.get("routing"):
        yield "Routing", found["routing"]
    yield "Options", shlex.join(found["run_options"])
    shots = f" × {_count(found['shots'], 'shot')}" if found["shots"] else ", exact values"
    yield "Samples", f"{_count(found['circuits'], 'circuit')} × {found['trajectories']:,} trajectories{shots}"
    if not found["jobs"]:
        return
    if any(found.get("mitigation", {}).values()):
        yield "Mitigation", Remedies(**found["mitigation"]).in_words()
    if found.get("extra_circuits"):
        rest = f"; a plain circuit keeps {found['shots_per_row']:,} of the {found['shots']:,} shots"
        yield (
            "",
            _count(found["extra_circuits"], "extra circuit") + rest * found["mitigation"]["extrapolation"],
        )
    if found["expected_error"] is not None:
        yield "Error bars", f"up to about {found['expected_error']:.2g} ({found['expected_error_from']})"
    yield "Fidelity", f"{found['fidelity']:.2g} in the worst circuit, from calibration data"
    jobs = _count(found["jobs"], "missing job" if found.get("resuming") else "job")
    yield "Executions", f"{found['executions']:,} in {jobs}"
    overhead = f"{1000 * found['row_overhead_seconds']:g} ms"
    yield "QPU time", f"about {found['qpu_seconds']:,.1f} s, assuming {overhead} to load each row of angles"
    if instance := found["instance"]:
        remaining = found["remaining_qpu_seconds"]
        left = "" if remaining is None else f", {remaining:,.0f} s left"
        if (units := found.get("remaining_resource_units")) is not None:
            left += f", {units:,.4g} resource units left"
        yield "Charged to", f"{instance['name']} ({instance['plan']} plan{left})"
        yield "", instance["crn"]
    for objection in found.get("objections", ()):
        yield "Repeat", objection


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def approval(yes: bool, shown: bool = True) -> Confirm:
    """Asks for consent where it is needed and not given. It prints the cost then, or if `shown`."""

    def confirm(found: dict[str, Any]) -> bool:
        asks = found["needs_consent"] and not yes
        if shown or asks:
            print(in_words(found), file=sys.stderr, flush=True)
        for warning in found["warnings"]:
            warn(warning)
        if not asks:
            return True
        print("Submit? [y/N] ", end="", file=sys.stderr, flush=True)
        try:
            return input().strip().lower() in ("y", "yes")
        except (EOFError, OSError, RuntimeError):
            print(file=sys.stderr)
            return False

    return confirm
