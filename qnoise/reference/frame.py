"""Takes the large offsets out of a Hamiltonian, exactly.

An offset is a diagonal H₀ = Σ e_a P_a, or Σ e_q N_q on qubits, that commutes with H, the drives and the
noise, and only turns the phase of each jump. A sink's energy is one, and so is a qubit's frequency under
decay and dephasing. Its evolution commutes with all the rest, so it can wait until something looks.
"""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.model import Model, Operator, PauliSum, Pulse
from qnoise.model.model import replaced
from qnoise.physics.paulis import occupation_changes

# An offset that turns through fewer radians costs next to nothing.
FEWEST_RADIANS = 30
MOST_SITES = 2048
MOST_FLIPS = 8


def rotating_frame(model: Model) -> Model:
    """A model with the same observables' curves. Where they would show an offset, pulses apply it."""
    size, span = model.levels or model.qubits or 0, model.times[-1] - model.start
    energies = _site_energies(model.hamiltonian, size)
    if size > MOST_SITES or _width(model, energies) * span < FEWEST_RADIANS:
        return model
    terms: tuple[Any, ...] = (*model.channels, *model.baths, *model.drives)
    changes = [_transitions(each, size) for each in (model.hamiltonian, *(term.operator for term in terms))]
    for jump in model.jumps:
        rows = _transitions(jump.operator, size)
        changes.append(rows[1:] - rows[:-1])
    constraints = sparse.vstack(changes)
    weights, modes = np.linalg.eigh((constraints.T @ constraints).toarray())
    free = modes[:, weights < 1e-12 * max(weights[-1], 1)]
    offsets = free @ (free.T @ energies)
    if _width(model, offsets) * span < FEWEST_RADIANS:
        return model

    pulses = list(model.pulses)
    if _shows(offsets, [*model.observables.values(), *(pulse.operator for pulse in pulses)], span):
        turns = [
            Pulse(_diagonal(model, offsets * gap % (2 * np.pi)), time, 2.0)
            for time, gap in zip(model.marks[1:].tolist(), np.diff(model.marks), strict=True)
        ]
        pulses = sorted([*turns, *pulses], key=lambda pulse: pulse.time)
    return replaced(model, hamiltonian=model.hamiltonian - _diagonal(model, offsets), pulses=tuple(pulses))


def _site_energies(hamiltonian: Operator, size: int) -> Reals:
    if isinstance(hamiltonian, PauliSum):
        return np.array([-2 * hamiltonian.terms.get(((qubit, "Z"),), 0j).real for qubit in range(size)])
    return hamiltonian.diagonal().real


def _width(model: Model, energies: Reals) -> float:
    return np.ptp(energies) if model.levels else np.abs(energies).max()


def _diagonal(model: Model, energies: Reals) -> Operator:
    if model.levels:
        return np.diag(energies).astype(complex)
    return PauliSum({((qubit, "Z"),): -energy / 2 for qubit, energy in enumerate(energies)})


def _shows(offsets: Reals, operators: Iterable[Operator], span: float) -> bool:
    gaps = (_transitions(operator, len(offsets)) @ offsets for operator in operators)
    return any(np.abs(each).max(initial=0) * span > 1e-9 for each in gaps)


def _transitions(operator: Operator, size: int) -> sparse.csr_array:
    """One row for each transition that the operator makes: how it changes the occupation of each site."""
    if not isinstance(operator, PauliSum):
        sites, (targets, sources) = sparse.eye_array(size, format="csr"), np.nonzero(operator)
        return sites[targets] - sites[sources]
    # XX + YY leaves |00⟩ alone only up to rounding.
    rounding = 1e-15 * max(map(abs, operator.terms.values()), default=0)
    return occupation_changes(operator, size, MOST_FLIPS, atol=rounding).astype(float)
