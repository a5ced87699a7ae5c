"""The states of trajectories, brought from an engine's basis into the model's own."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from qnoise.arrays import Complexes, Indices
from qnoise.ir.program import Program
from qnoise.ir.space import Space
from qnoise.model import Model
from qnoise.reference.subspace import reachable_basis

CHUNK_AMPLITUDES = 2**22
MOST_AER_QUBITS = 62
"""Aer names a basis state by one machine integer."""


class StateSource(Protocol):
    """Computes again the trajectories of an Engine, and gives their states in place of their observables."""

    @property
    def basis(self) -> Indices:
        """The basis states of the model that it holds. The others are never occupied."""

    @property
    def holds_matrices(self) -> bool: ...

    def states(self, first: int, count: int, threads: int) -> Complexes:
        """Shape (times, basis, trajectories), or (times, basis, basis, trajectories) for matrices.

        They are those behind `Engine.sample` with the same `first`, and at least that `count`.
        """


class Placement(NamedTuple):
    """The model's basis state basis[k] is the simulator's state places[k]."""

    basis: Indices
    places: Indices

    @classmethod
    def of(cls, model: Model, program: Program, space: Space) -> "Placement":
        """Between steps, any ancilla is in 0."""
        if program.sites:
            places = [space.index([site]) for site in program.sites]
            return cls(np.arange(model.dimension), np.array(places))
        basis = reachable_basis(model) if program.encoding == "compact" else np.arange(model.dimension)
        held = np.flatnonzero(space.states < len(basis))
        return cls(basis[space.states[held]], held)


@dataclass(frozen=True, eq=False)
class StateReader:
    """What a run gathers from a source: the first states themselves, or the sum of all |ψ⟩⟨ψ|, or both."""

    sources: list[StateSource]
    """If the mean is extrapolated, a second has the circuit with twice the excess noise of the baths."""
    is_random: bool
    keeps_states: bool
    sums_density: bool

    @property
    def plain(self) -> StateSource:
        return self.sources[0]

    def chunk(self, times: int) -> int:
        """The most trajectories whose states may be held at once, as a power of two."""
        size = times * len(self.plain.basis) ** (1 + self.plain.holds_matrices)
        return 1 << (max(CHUNK_AMPLITUDES // size, 1).bit_length() - 1)

    def read(
        self, first: int, count: int, kept: int, threads: int
    ) -> tuple[Complexes | None, Complexes | None]:
        """The states of the first `kept` of these trajectories, and the sum of all their density matrices."""
        kept = max(min(kept, count), 0) * self.keeps_states
        if not (kept or self.sums_density):
            return None, None
        if not self.is_random:
            states = np.repeat(self._only, kept, axis=-1) if kept else None
            return states, count * _summed(self._only) if self.sums_density else None
        found = self.plain.states(first, count if self.sums_density else kept, threads)
        density = _summed(found) if self.sums_density else None
        if density is not None and len(self.sources) > 1:
            density = 2 * density - _summed(self.sources[1].states(first, count, threads))
        return found[..., :kept].copy() if kept else None, density

    @cached_property
    def _only(self) -> Complexes:
        return self.plain.states(0, 1, 1)


def _summed(states: Complexes) -> Complexes:
    if states.ndim == 4:
        return states.sum(axis=-1)
    return states @ states.conj().swapaxes(1, 2)
