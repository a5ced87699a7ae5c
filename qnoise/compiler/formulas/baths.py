"""Baths as a term of a product formula: weak measurements, their feedback, and classical noise."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qnoise.accuracy.baths.couplings import fit_baths
from qnoise.accuracy.baths.fit import BathFit
from qnoise.arrays import Reals
from qnoise.compiler.encodings.base import Encoding
from qnoise.compiler.encodings.eigenbasis import Eigenbasis, eigenbasis
from qnoise.ir.circuit import Layer, NoiseCoupling, TimeWindow
from qnoise.ir.formula import BathVariant
from qnoise.ir.gates import Block, Gate, inverse
from qnoise.ir.probe import GaussianOutcome, Probe
from qnoise.ir.rotations import Turn, diagonal_rotations
from qnoise.model import Drive, Model
from qnoise.model.model import replaced
from qnoise.model.reading.amplitudes import read_amplitude
from qnoise.model.reading.units import Units
from qnoise.physics.grid import elapsed
from qnoise.physics.noise.base import Process
from qnoise.physics.noise.processes import WhiteNoise
from qnoise.physics.operators import commutator, total

# Beyond this dephasing exponent a measurement is projective, and one outcome would lose all its digits.
STRONGEST = 4.0


class _Member(NamedTuple):
    number: int
    sources: range
    """Those of its noise, of a second copy of the excess, and of outcomes that are shared."""
    fit: BathFit
    basis: Eigenbasis


def dressed(model: Model, excess: float) -> Model:
    """The model without its baths, and with the Hamiltonian and the drives that their circuits need."""

    def dress(driven: Any) -> Any:
        corrections = [
            commutator(operator, commutator(operator, driven)) * (-excess * fit.dressing / 2)
            for operator, fit in fit_baths(model)
            if fit.dressing
        ]
        return total([driven, *corrections])

    drives = tuple(replace(drive, operator=dress(drive.operator)) for drive in model.drives)
    shifts = tuple(_shift(model, operator, fit) for operator, fit in fit_baths(model) if not fit.rate)
    return replaced(model, hamiltonian=dress(model.hamiltonian), drives=drives + shifts, baths=())


def _shift(model: Model, operator: Any, fit: BathFit) -> Drive:
    """The whole response to an operator that stands still: ½R² ∫χ dt since the start."""
    instant, amplitudes, rates = fit.response

    def force(time: Reals) -> Reals:
        elapsed = np.multiply.outer(np.maximum(time - model.start, 0), rates)
        return (instant - (np.expm1(-elapsed) @ (amplitudes / rates)).real) / 2

    return Drive(operator @ operator, read_amplitude(Units(), force, model.start, model.times[-1]))


def bath_terms(encoding: Encoding, processes: list[Process], variant: BathVariant) -> list["Baths"]:
    """Baths that one frame makes diagonal share a term. Adds their sources to `processes`."""
    groups: list[tuple[dict[int, tuple[Gate, ...]], list[_Member]]] = []
    couplings, first = fit_baths(encoding.model), len(processes)
    processes += [fit.noise for _, fit in couplings] + [fit.excess for _, fit in couplings]
    processes += [WhiteNoise(1.0)] * len(couplings)
    for number, (operator, fit) in enumerate(couplings):
        basis = eigenbasis(encoding, operator)
        if basis.highest - basis.lowest <= 1e-12 * abs(basis.highest):
            continue  # a multiple of the identity, which moves nothing
        needs = basis.rotations
        shared = (group for group in groups if all(group[0].get(q, needs[q]) == needs[q] for q in needs))
        group = next(shared, None)
        if group is None:
            groups.append(group := ({}, []))
        group[0].update(needs)
        group[1].append(_Member(number, range(first + number, len(processes), len(couplings)), fit, basis))
    frames = ([gate for turn in dict.fromkeys(turns.values()) for gate in turn] for turns, _ in groups)
    return [
        Baths(group[1], frame, encoding.width, variant) for group, frame in zip(groups, frames, strict=True)
    ]


@dataclass(eq=False)
class Baths:
    members: Sequence[_Member]
    frame: Sequence[Gate]
    ancilla: int
    variant: BathVariant
    _blocks: dict[float, Block] = field(default_factory=dict)
    is_constant = True

    @cached_property
    def sample(self) -> Block:
        return self._block(0.1 / (max(member.fit.dephasing for member in self.members) or 1))

    def layers(self, start: float, stop: float) -> list[Layer]:
        step = elapsed(start, stop)
        if step not in self._blocks:
            self._blocks[step] = self._block(step)
        return [Layer(self._blocks[step], 0, self._noise, (TimeWindow(start, stop),))]

    @property
    def _measured(self) -> list[_Member]:
        return [member for member in self.members if member.fit.rate]

    @cached_property
    def _columns(self) -> dict[tuple[int, ...], int]:
        strings = dict.fromkeys(string for each in self.members for string in each.basis.strings if string)
        return {string: column for column, string in enumerate(strings)}

    @cached_property
    def _noise(self) -> NoiseCoupling:
        rows: list[dict[int, float]] = [{} for _ in self._columns]
        for member in self.members:
            noise, excess, _ = member.sources
            for column, weight in self._feedback(member):
                rows[column][noise] = weight
                if self.variant.added:
                    rows[column][excess] = weight * self.variant.added
        if self.variant.outcomes != "binary":
            rows += [{member.sources[-1]: 1.0} for member in self._measured]
        return NoiseCoupling.of(self.sample.gates, rows)

    def _feedback(self, member: _Member) -> tuple[tuple[int, float], ...]:
        return tuple((self._columns[key], 2 * weight) for key, weight in member.basis.strings.items() if key)

    def _block(self, step: float) -> Block:
        senses = []
        for noise, member in enumerate(self._measured, len(self._columns)):
            qubits = sorted({qubit for string in member.basis.strings for qubit in string})
            probe = self._probe(member, step, noise)
            senses.append(Gate("sense", (*qubits, self.ancilla), column=0, probe=probe))
        turns = diagonal_rotations({string: Turn(column=column) for string, column in self._columns.items()})
        return Block((*self.frame, *senses, *turns, *inverse(self.frame)))

    def _probe(self, member: _Member, step: float, noise: int) -> Probe:
        number, _, fit, basis = member
        centre, spread = (basis.highest + basis.lowest) / 2, basis.highest - basis.lowest
        strings = {**basis.strings, (): basis.strings.get((), 0.0) - centre}
        # Between the extreme eigenvalues, the dephasing and the reading are exact at any step.
        exponent = min(fit.dephasing * step * spread**2 / 2, STRONGEST)
        angle = math.atan2(math.sqrt(-math.expm1(-2 * exponent)), math.exp(-exponent))
        # Off the most telling axis, π/2, each outcome comes with a known kick.
        axis = math.atan2(2 * fit.rate, fit.kick)
        variance = max(1 / (fit.rate * step), spread**2 / (2 * STRONGEST)) / 4
        # The response, integrated over pairs of steps in which R stands still.
        instant, amplitudes, rates = fit.response
        lag = -np.expm1(-rates * step) / rates
        return Probe(
            bath=number,
            strings=tuple((key, weight) for key, weight in strings.items() if abs(weight) > 1e-13 * spread),
            feedback=self._feedback(member),
            strength=angle / spread,
            axis=axis,
            centre=centre,
            scale=spread / (2 * math.sin(angle) * math.sin(axis)),
            decay=tuple(np.exp(-rates * step).tolist()),
            charge=tuple((amplitudes * lag).tolist()),
            lag=tuple(lag.tolist()),
            prompt=instant * step + float((amplitudes @ ((step - lag) / rates)).real),
            noise=None if self.variant.outcomes == "binary" else noise,
            gaussian=GaussianOutcome(variance, fit.kick * step, step)
            if self.variant.outcomes == "gaussian"
            else None,
        )
