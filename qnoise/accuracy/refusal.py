"""Says which term of a model forces more steps than a run may have."""

import numpy as np

from qnoise.accuracy.resolution import Resolution
from qnoise.errors import InputError
from qnoise.model import Model, PauliSum
from qnoise.model.summary import operator_text
from qnoise.physics.operators import diagonal, diagonal_matrix, entries

_ADVICE = {
    "hamiltonian": "Check [units]. If states are that far off resonance, eliminate them from the model",
    "drive": "Check the units of its amplitude, or make the rotating-wave approximation",
    "jump": "Check the unit of its rate. A state that decays that fast can be eliminated from the model",
    "bath": "Check the units of its reorganization energy and temperature",
    "noise": "Check the units of its strength",
}


def too_many_steps(resolution: Resolution, tolerance: float, most_steps: int) -> InputError:
    model = resolution.model
    span = float(model.times[-1] - model.start)
    fastest, frequency = resolution.scales.fastest(span / most_steps)
    kind, index, radians = fastest.kind, fastest.number, span * frequency
    return InputError(
        f"A bias below {tolerance:g} needs more than the {most_steps:,} steps that this run may have. The "
        f"step is forced by {_described(model, kind, index)}, whose rate times the time span is "
        f"{radians:.2g}. {_ADVICE[kind]}; or raise --tolerance, or stop earlier."
    )


def _described(model: Model, kind: str, index: int) -> str:
    if kind == "noise":
        channel = model.channels[index]
        return f"the {channel.process.kind} noise on {operator_text(channel.operator)}"
    if kind != "hamiltonian":
        part = getattr(model, f"{kind}s")[index]
        return f"{kind}.{index}, on {operator_text(part.operator)}"
    hamiltonian = model.hamiltonian
    if isinstance(hamiltonian, PauliSum):
        largest = max(
            hamiltonian.terms.items(), key=lambda term: abs(term[1]) * bool(term[0]), default=((), 0)
        )
        return f"the Hamiltonian's term {operator_text(PauliSum(dict([largest])))}"
    energies = diagonal(hamiltonian)
    centred = entries(hamiltonian - diagonal_matrix(np.full_like(energies, np.median(energies))))
    places = [*zip(centred.rows, centred.columns, strict=True), (0, 0)]
    row, column = places[np.append(abs(centred.values), 0).argmax()]
    return f"the Hamiltonian's entry [{row}, {column}]"
