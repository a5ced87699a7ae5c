"""White noise on several qubits at once, without two-qubit gates.

Averaged, a Gaussian rotation about a Pauli string P is the same channel as P itself, applied now and
then. P is a product of one-qubit gates. The mean is unchanged; single trajectories scatter more.
"""

from collections.abc import Mapping

import numpy as np

from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.register import Binary, Qubits, string_weights
from qnoise.errors import InputError
from qnoise.ir.circuit import Layer, NoiseCoupling, TimeWindow
from qnoise.ir.gates import Gate
from qnoise.ir.rotations import is_z_string
from qnoise.model import Operator
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.processes import WhiteNoise

REFUSAL = (
    "The formula flips needs diagonal white noise whose terms on several qubits are independent, such as "
    "equal dephasing of all levels in the binary encoding, but {}. Use --formula exact."
)


def with_flips(
    encoding: Encoding, operators: Mapping[int, Operator], processes: list[Process]
) -> list[NoiseCoupling]:
    """The noise as one block of rz gates. Adds a source to `processes` for each unused binary level."""
    if not isinstance(encoding, Qubits):
        raise InputError(REFUSAL.format(f"the encoding is {encoding.name}"))
    if not operators:
        raise InputError(REFUSAL.format("this model has no noise"))
    rates = [process.white_rate for process in processes]
    sums = {source: encoding.paulis(operator) for source, operator in operators.items()}
    if isinstance(encoding, Binary):
        # The Z strings are independent only if the unused levels are dephased like the others.
        rate = sum(rate * abs(np.asarray(operators[source])[0, 0]) ** 2 for source, rate in enumerate(rates))
        for level in np.eye(2**encoding.width)[encoding.model.dimension :]:
            sums[len(processes)] = encoding.paulis(np.diag(level))
            processes.append(WhiteNoise(float(rate)))
    weights = string_weights(sums)
    flips = tuple(column for column, string in enumerate(weights) if len(string) > 1)
    if not flips or not all(map(is_z_string, weights)):
        raise InputError(REFUSAL.format("this model's noise has no such terms, or is not diagonal"))
    gates = [Gate("rz", (q,), column=column) for column, string in enumerate(weights) for q, _ in string]
    coupling = NoiseCoupling.of(gates, list(weights.values()), flips)

    loadings = Layer(coupling.block, 0, coupling, (TimeWindow(0, 1),)).loadings(processes)
    covariance = loadings @ loadings.T
    if np.abs(covariance - np.diag(np.diag(covariance)))[list(flips)].max() > 1e-12 * covariance.max():
        raise InputError(REFUSAL.format("this model's terms are correlated"))
    return [coupling]
