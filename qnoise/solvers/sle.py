"""The stochastic Liouville equation, ρ' = −i[H + Σ Z_k(t) R_k, ρ] + D[ρ] + F[ρ], for any noise.

D is the Lindblad dissipator of the jumps, with the Redfield dissipator of any channels that are not sampled.
F is a continuous measurement of the jumps, or the user's own superoperator. A step is half of the
deterministic evolution, the exact random rotation (so white noise is read as Stratonovich's), the
measurement, and the other half.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Complexes, Indices, Reals
from qnoise.physics.noise.processes import WhiteNoise
from qnoise.reference.redfield import redfield_dissipator
from qnoise.reference.system import (
    Matrix,
    System,
    hamiltonian_superoperator,
    identity,
    liouvillian,
    row_norm,
    sandwich,
    stack_columns,
)
from qnoise.solvers.equation import VALUES, Cell, Equation
from qnoise.solvers.maps import Couplings, Drift, Map, commute, exponential, packed

REDUCED, OPEN_TERM = "reduced_density_matrix", "open_term"


class Liouville(Equation):
    """States are column-stacked density matrices.

    `blocks[a, b]` is the basis state in which the kept factors are in state a and the others in state b.
    """

    scheme = "strang"

    def __init__(
        self,
        system: System,
        *,
        monitor: float = 0.0,
        redfield: Sequence[int] = (),
        superoperator: Matrix | None = None,
        blocks: Indices | None = None,
        open_term: bool = False,
    ) -> None:
        self.system, self.needs_values, self._blocks = system, open_term, blocks
        self._measurement = _Homodyne(system.jumps, monitor) if monitor else None
        channels = tuple(channel.process for channel in system.model.channels)
        self.processes = (*channels, *[WhiteNoise(1.0)] * (len(system.jumps) if monitor else 0))
        self._sampled = [index for index in range(len(channels)) if index not in redfield]
        rough = [system.channels[index] for index in self._sampled if channels[index].white_rate]
        self.order = 1 if monitor or not commute(rough) else 2

        constant = liouvillian(system.hamiltonian, [np.sqrt(1 - monitor) * jump for jump in system.jumps])
        if redfield:
            constant = constant + redfield_dissipator(system, redfield)
        if superoperator is not None:
            constant = constant + superoperator
        self._constant = constant
        varying = [matrix for matrix, _ in system.varying_dissipators(noise=False)]
        self._drift = Drift(constant, [*map(hamiltonian_superoperator, system.drives), *varying])
        self._commutators = [hamiltonian_superoperator(each) for each in system.channels]
        self._noise = Couplings([self._commutators[index] for index in self._sampled])
        self._on_kets = Couplings([-1j * system.channels[index] for index in self._sampled])
        self._readout = system.readout()

    @property
    def size(self) -> int:
        return self.system.dimension**2

    def start(self, uniforms: Reals) -> Complexes:
        return np.repeat(stack_columns(self.system.density_matrix())[:, None], len(uniforms), axis=1)

    def lift(self, operator: Matrix) -> Matrix:
        return hamiltonian_superoperator(operator)

    def step(self, states: Complexes, cell: Cell) -> Complexes:
        # Equal steps differ in their last digits, and should share a propagator all the same.
        half = _propagator(self._drift, float(f"{cell.width / 2:.12e}"), tuple(cell.areas / 2))
        states = self._rotated(half(states), cell.noise[self._sampled])
        if self._measurement:
            states = self._measurement.step(states, cell.width, cell.noise[len(self._commutators) :])
        return half(states)

    @property
    def mean_generator(self) -> Matrix | None:
        white = all(self.processes[index].is_steady_white for index in self._sampled)
        return self._constant + self._dephasing if white and self.order == 2 else None

    def mean_step(self, cell: Cell) -> Complexes:
        half = expm(Matrix(self._drift.over(cell.width / 2, cell.areas / 2)).toarray())
        return half @ expm(cell.width * self._dephasing.toarray()) @ half

    def read(self, states: Complexes, noise: Reals | None) -> dict[str, np.ndarray]:
        readings: dict[str, np.ndarray] = {VALUES: (self._readout @ states).real}
        if self._blocks is not None:
            readings[REDUCED] = self._reduced(states)
        if noise is not None:
            # The white part has no value, but Novikov's theorem gives its share: −i(rate/2)[R, ρ].
            readings[OPEN_TERM] = np.array(
                [
                    self._reduced(noise[k] * states + self.processes[k].white_rate / 2 * (bracket @ states))
                    for k, bracket in enumerate(self._commutators)
                ]
            )
        return readings

    @cached_property
    def _dephasing(self) -> Matrix:
        jumps = [np.sqrt(self.processes[k].white_rate) * self.system.channels[k] for k in self._sampled]
        return liouvillian(0 * self.system.hamiltonian, jumps)

    def _rotated(self, states: Complexes, phases: Reals) -> Complexes:
        if not self._on_kets.diagonal:
            return self._noise.exponential(phases, states)
        # d exponentials in place of d².
        factors = self._on_kets.exponential(phases, np.ones((self.system.dimension, 1), dtype=complex))
        return (factors.conj()[:, None] * factors).reshape(self.size, -1) * states

    def _reduced(self, states: Complexes) -> Complexes:
        matrices = states.reshape(self.system.dimension, self.system.dimension, -1).swapaxes(0, 1)
        if self._blocks is None:
            return matrices
        return matrices[self._blocks[:, None], self._blocks].sum(axis=2)


class _Homodyne:
    """dρ = Σ (cρc† − ½{c†c, ρ}) dt + (cρ + ρc† − ⟨c + c†⟩ρ) dW, with c = √efficiency·B.

    The step is ρ ↦ MρM†, normalised, which keeps ρ positive: Rouchon and Ralph, Phys. Rev. A 91, 012118.
    """

    def __init__(self, jumps: Sequence[Matrix], efficiency: float) -> None:
        one = identity(jumps[0].shape[0])
        detected = [np.sqrt(efficiency) * jump for jump in jumps]
        loss = sum(((each.conj().T + each) @ each for each in detected), 0 * one) / 2
        self._sides = [
            (Couplings([side(each) for each in detected]), packed(side(loss)))
            for side in (lambda matrix: sandwich(matrix, one), lambda matrix: sandwich(one, matrix.conj().T))
        ]
        self._signals = np.array([(each + each.conj().T).toarray().ravel() for each in detected])
        self._diagonal = slice(None, None, one.shape[0] + 1)

    def step(self, states: Complexes, width: float, increments: Reals) -> Complexes:
        trace = states[self._diagonal].real.sum(axis=0)
        record = increments + width * (self._signals @ states).real / trace
        for couplings, loss in self._sides:
            kick = couplings.at(record)
            kicked = kick(states)
            states = states + kicked + 0.5 * kick(kicked) - width * (loss @ states)
        return states * (trace / states[self._diagonal].real.sum(axis=0))


@lru_cache(maxsize=4)
def _propagator(drift: Drift, width: float, areas: tuple[float, ...]) -> Map:
    generator = drift.over(width, areas)
    if isinstance(generator, np.ndarray):
        return expm(generator).dot
    bound = row_norm(generator)
    return lambda states: exponential(generator.dot, bound, states)
