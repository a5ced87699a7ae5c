"""Baths as a term of a product formula: weak measurements, their feedback, and classical noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnoise.accuracy.baths.fit import BathFit, fit_baths, least_coloured
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.eigenbasis import Eigenbasis, eigenbasis
from qnoise.ir.circuit import Layer, NoiseCoupling, TimeWindow
from qnoise.ir.gates import Block, Gate, inverse
from qnoise.ir.probe import Probe
from qnoise.ir.rotations import Turn, diagonal_rotations
from qnoise.model import Bath, Channel, Model
from qnoise.model.model import replaced
from qnoise.physics.baths.kinds import environment
from qnoise.physics.grid import elapsed
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.bath import BathNoise
from qnoise.physics.noise.processes import WhiteNoise
from qnoise.physics.operators import commutator, total

# Beyond this dephasing exponent a measurement is projective, and one outcome would lose all its digits.
STRONGEST = 4.0


class _Member(NamedTuple):
    number: int
    source: int
    bath: Bath
    fit: BathFit
    basis: Eigenbasis


def dressed(model: Model) -> Model:
    """The model without its baths, and with the Hamiltonian and the drives that their circuits need."""

    def dress(operator: Any) -> Any:
        corrections = [
            commutator(bath.operator, commutator(bath.operator, operator)) * (-fit.dressing / 2)
            for bath, fit in zip(model.baths, fit_baths(model), strict=True)
            if fit.dressing
        ]
        return total([operator, *corrections])

    drives = tuple(replace(drive, operator=dress(drive.operator)) for drive in model.drives)
    return replaced(model, hamiltonian=dress(model.hamiltonian), drives=drives, baths=())


def with_white_noise(model: Model) -> Model:
    """The model with noise in place of its baths, as strong as they are on its lines."""
    channels = list(model.channels)
    for bath, fit in zip(model.baths, fit_baths(model), strict=True):
        points, shares, _ = fit.lines
        if len(points):
            rate = np.average(2 * environment(bath).laplace_transform(points).real, weights=shares)
            channels.append(Channel(WhiteNoise(float(rate)), bath.operator))
    return replaced(dressed(model), channels=tuple(channels))


def bath_terms(encoding: Encoding, processes: list[Process]) -> list["Baths"]:
    """Baths that one frame makes diagonal share a term. Adds a source to `processes` for each bath."""
    model = encoding.model
    groups: list[tuple[dict[int, tuple[Gate, ...]], list[_Member]]] = []
    for number, (bath, fit) in enumerate(zip(model.baths, fit_baths(model), strict=True)):
        basis = eigenbasis(encoding, bath.operator)
        if basis.highest - basis.lowest <= 1e-12 * abs(basis.highest):
            continue  # a multiple of the identity, which moves nothing
        needs = basis.rotations
        shared = (group for group in groups if all(group[0].get(q, needs[q]) == needs[q] for q in needs))
        group = next(shared, None)
        if group is None:
            groups.append(group := ({}, []))
        group[0].update(needs)
        group[1].append(_Member(number, len(processes), bath, fit, basis))
        processes.append(_classical_noise(bath, fit))
    return [
        Baths(members, [gate for turn in dict.fromkeys(rotations.values()) for gate in turn], encoding.width)
        for rotations, members in groups
    ]


def _classical_noise(bath: Bath, fit: BathFit) -> BathNoise:
    variance = fit.coloured - float(least_coloured(bath, fit.white))
    # What the feedback would hold at the start, had the bath been measured for ever.
    earlier = (bath.reorganization**2 / fit.white + fit.white) / (2 * bath.tau)
    variance = variance if variance > 1e-9 * earlier else 0.0
    return BathNoise(math.sqrt(variance), bath.tau, math.sqrt(variance + earlier))


@dataclass(eq=False)
class Baths:
    members: Sequence[_Member]
    frame: Sequence[Gate]
    ancilla: int
    _blocks: dict[float, Block] = field(default_factory=dict)
    is_constant = True

    @cached_property
    def sample(self) -> Block:
        return self._block(self.members[0].bath.tau / 10)

    def layers(self, start: float, stop: float) -> list[Layer]:
        step = elapsed(start, stop)
        if step not in self._blocks:
            self._blocks[step] = self._block(step)
        return [Layer(self._blocks[step], 0, self._noise, (TimeWindow(start, stop),))]

    @cached_property
    def _columns(self) -> dict[tuple[int, ...], int]:
        strings = dict.fromkeys(string for each in self.members for string in each.basis.strings if string)
        return {string: column for column, string in enumerate(strings)}

    @cached_property
    def _noise(self) -> NoiseCoupling:
        rows: list[dict[int, float]] = [{} for _ in self._columns]
        for member in self.members:
            for column, weight in self._feedback(member):
                rows[column][member.source] = weight
        turns = {string: Turn(column=column) for string, column in self._columns.items()}
        return NoiseCoupling.of(diagonal_rotations(turns), rows)

    def _feedback(self, member: _Member) -> tuple[tuple[int, float], ...]:
        return tuple((self._columns[key], 2 * weight) for key, weight in member.basis.strings.items() if key)

    def _block(self, step: float) -> Block:
        senses = []
        for member in self.members:
            qubits = sorted({qubit for string in member.basis.strings for qubit in string})
            senses.append(Gate("sense", (*qubits, self.ancilla), column=0, probe=self._probe(member, step)))
        return Block((*self.frame, *senses, *self._noise.block.gates, *inverse(self.frame)))

    def _probe(self, member: _Member, step: float) -> Probe:
        number, _, bath, fit, basis = member
        centre, spread = (basis.highest + basis.lowest) / 2, basis.highest - basis.lowest
        strings = {**basis.strings, (): basis.strings.get((), 0.0) - centre}
        # Between the extreme eigenvalues, the dephasing and the reading are exact at any step.
        exponent = min(fit.white * step * spread**2 / 2, STRONGEST)
        angle = math.atan2(math.sqrt(-math.expm1(-2 * exponent)), math.exp(-exponent))
        # Off the most telling axis, π/2, each outcome comes with a known kick. That kick cancels part of
        # the noise that the outcome will feed back, and this axis cancels the most.
        axis = math.atan2(bath.reorganization, fit.white)
        # The response −(2λ/τ)·exp(−t/τ), integrated over pairs of steps in which R stands still.
        lag = -bath.tau * float(np.expm1(-step / bath.tau))
        return Probe(
            bath=number,
            strings=tuple((key, weight) for key, weight in strings.items() if abs(weight) > 1e-13 * spread),
            feedback=self._feedback(member),
            strength=angle / spread,
            axis=axis,
            centre=centre,
            scale=spread / (2 * math.sin(angle) * math.sin(axis)),
            decay=math.exp(-step / bath.tau),
            charge=-2 * bath.reorganization * lag / bath.tau,
            lag=lag,
            prompt=-2 * bath.reorganization * (step - lag),
        )
