"""Takes the large offsets out of a Hamiltonian, exactly.

An offset is a diagonal H₀ = Σ e_a P_a, or Σ e_q N_q on qubits, that commutes with H, the drives and the
noise, and only turns the phase of each jump. A sink's energy is one, and so is a qubit's frequency under
decay and dephasing. Its evolution commutes with all the rest, so it can wait until something looks.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from qnoise.arrays import Indices, Reals
from qnoise.model import Model, Operator, PauliSum, Pulse
from qnoise.model.model import replaced
from qnoise.physics.operators import Stack, diagonal, diagonal_matrix
from qnoise.physics.paulis import occupation_changes

# An offset that turns through fewer radians costs next to nothing.
FEWEST_RADIANS = 30
MOST_SITES = 2048
MOST_FLIPS = 8


def rotating_frame(model: Model, *, keeps_state: bool = False) -> Model:
    """A model with the same observables' curves. Where they would show an offset, pulses apply it.

    With `keeps_state` they always do, so that the whole state is right at the output times.
    """
    size, span = model.levels or model.qubits or 0, model.times[-1] - model.start
    energies = _site_energies(model.hamiltonian, size)
    if (model.qubits or 0) > MOST_SITES or _width(model, energies) * span < FEWEST_RADIANS:
        return model
    terms: tuple[Any, ...] = (*model.channels, *model.baths, *model.drives)
    changes, _ = _transitions([model.hamiltonian, *(term.operator for term in terms)], size)
    # Coupled levels share their offset, which leaves one unknown for each group of them.
    labels = connected_components(changes.T @ changes)[1] if model.levels else np.arange(size)
    if labels.max() >= MOST_SITES:
        return model
    groups = sparse.csr_array((np.bincount(labels)[labels] ** -0.5, (np.arange(size), labels)))
    jumps, owners = _transitions([jump.operator for jump in model.jumps], size)
    alike = np.flatnonzero(owners[1:] == owners[:-1])
    constraints = sparse.vstack([changes, jumps[alike + 1] - jumps[alike]]) @ groups
    weights, modes = np.linalg.eigh((constraints.T @ constraints).toarray())
    free = modes[:, weights < 1e-12 * max(weights[-1], 1)]
    offsets = groups @ (free @ (free.T @ (groups.T @ energies)))
    if _width(model, offsets) * span < FEWEST_RADIANS:
        return model

    pulses = list(model.pulses)
    if keeps_state or _shows(offsets, [*model.observables.values(), *(p.operator for p in pulses)], span):
        turns = [
            Pulse(_diagonal(model, offsets * gap % (2 * np.pi)), time, 2.0)
            for time, gap in zip(model.marks[1:].tolist(), np.diff(model.marks), strict=True)
        ]
        pulses = sorted([*turns, *pulses], key=lambda pulse: pulse.time)
    return replaced(model, hamiltonian=model.hamiltonian - _diagonal(model, offsets), pulses=tuple(pulses))


def _site_energies(hamiltonian: Operator, size: int) -> Reals:
    if isinstance(hamiltonian, PauliSum):
        return np.array([-2 * hamiltonian.terms.get(((qubit, "Z"),), 0j).real for qubit in range(size)])
    return diagonal(hamiltonian)


def _width(model: Model, energies: Reals) -> float:
    return np.ptp(energies) if model.levels else np.abs(energies).max()


def _diagonal(model: Model, energies: Reals) -> Operator:
    if model.levels:
        return diagonal_matrix(energies)
    return PauliSum({((qubit, "Z"),): -energy / 2 for qubit, energy in enumerate(energies)})


def _shows(offsets: Reals, operators: Sequence[Operator], span: float) -> bool:
    gaps = _transitions(operators, len(offsets))[0] @ offsets
    return bool(np.abs(gaps).max(initial=0) * span > 1e-9)


def _transitions(operators: Sequence[Any], size: int) -> tuple[sparse.csr_array, Indices]:
    """One row for each transition, with how it changes the occupation of each site; and whose each is."""
    if not operators or not isinstance(operators[0], PauliSum):
        sites, (owners, targets, sources, _) = sparse.eye_array(size, format="csr"), Stack.of(operators)
        return sites[targets] - sites[sources], owners
    rows = []
    for operator in operators:
        # XX + YY leaves |00⟩ alone only up to rounding.
        rounding = 1e-15 * max(map(abs, operator.terms.values()), default=0)
        rows.append(occupation_changes(operator, size, MOST_FLIPS, atol=rounding).astype(float))
    owners = np.repeat(np.arange(len(rows)), [each.shape[0] for each in rows])
    return sparse.vstack(rows, format="csr"), owners
