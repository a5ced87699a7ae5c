"""A program's circuit as a text diagram."""

from itertools import islice

import numpy as np
from qiskit.circuit import Parameter

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.ir.emit.circuits import CircuitBuilder, columns_of
from qnoise.ir.program import Program

MOST_GATES = 400


def diagram(program: Program, time: float | None = None, basis: int = 0, width: int = 110) -> str:
    """The circuit up to an output time: by default the first that takes a step."""
    first = next((index for index, steps in enumerate(program.steps) if steps), 0)
    index = first if time is None else time_index(program.times, time)
    gates = list(islice(program.gates(index, basis), MOST_GATES + 1))
    builder = CircuitBuilder(program.qubits, program.occupied).add(gates[:MOST_GATES])
    whole = len(gates) <= MOST_GATES
    circuit = builder.measured() if whole else builder.circuit
    circuit.assign_parameters([Parameter(f"θ{column}") for column in columns_of(circuit)], inplace=True)
    caption = (
        f"t = {program.times[index]:g}: {program.steps[index]} step(s) of the {program.formula} formula, "
        f"basis {basis} of {len(program.bases)}. Each θ is sampled anew for every trajectory."
    )
    lines = [caption, *str(circuit.draw("text", fold=width)).splitlines()]
    if not whole:
        lines.append(f"Only the first {MOST_GATES} gates are drawn. `qnoise export` writes them all.")
    return "\n".join(line.rstrip() for line in lines) + "\n"


def time_index(times: Reals, time: float) -> int:
    nearest = int(np.abs(times - time).argmin())
    if not np.isclose(times[nearest], time, rtol=1e-5, atol=0):
        raise InputError(f"--time is {time:g}, which is no output time. The nearest is {times[nearest]:g}.")
    return nearest
