"""Jumps, drives, pulses, dipoles and observables, checked and in the model's units."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import at, is_list, is_word, read_only, shown
from qnoise.errors import InputError, QnoiseWarning
from qnoise.model.reading.amplitudes import read_amplitude, read_envelope
from qnoise.model.reading.channels import read_operators
from qnoise.model.reading.operators import SystemReader
from qnoise.model.reading.sources import file_of, unwrapped
from qnoise.model.reading.states import read_state
from qnoise.model.reading.times import snapped
from qnoise.model.text import read_table
from qnoise.physics import limits
from qnoise.physics.operators import Operator
from qnoise.physics.parts import Drive, Jump, Pulse
from qnoise.physics.states import State

# Both ways give one bright state, but their last digits differ, and so would a model's fingerprint.
_LARGEST_DIAGONALISED = 512


def read_jumps(system: SystemReader, jump: Jump, start: float, stop: float) -> list[Jump]:
    """One for each of its operators."""
    operators = read_operators(system, jump.operator, system.operator)
    with at("rate"):
        rate = system.units.positive(jump.rate, "rate", or_zero=True)
    envelope = read_envelope(system.units, jump.envelope, start, stop)
    return [Jump(operator, rate, envelope=envelope) for operator in operators]


def read_drive(system: SystemReader, drive: Drive, start: float, stop: float) -> Drive:
    with at("operator"):
        operator = system.hermitian(
            drive.operator, "Write a complex drive as two drives, one per quadrature."
        )
    with at("amplitude"):
        return Drive(operator, read_amplitude(system.units, drive.amplitude, start, stop))


def read_pulses(system: SystemReader, pulse: Pulse, marks: Reals) -> list[Pulse]:
    """One for each of its times."""
    with at("time"):
        listed = system.units.listed(pulse.time, limits.PULSES, "pulses")
        given = system.units.reals(listed, "time") if is_list(listed) else [system.units.real(listed, "time")]
        if np.ndim(given) != 1:
            raise InputError(f"found {shown(pulse.time)}. Give one time, or a list of them.")
        times = [snapped(float(time), marks, marks[-1] - marks[0]) for time in given]
        if (first := min(times, default=marks[0])) < marks[0]:
            raise InputError(f"{first:g} is before the start, {marks[0]:g}. Move the pulse, or lower start.")
    if late := [time for time in times if time > marks[-1]]:
        others = f" So are {len(late) - 1:,} more." if len(late) > 1 else ""
        warnings.warn(
            f"The pulse at t = {late[0]:g} comes after the last output time, {marks[-1]:g}, and is left out."
            + others,
            QnoiseWarning,
            stacklevel=2,
        )
    with at("operator"):
        operator = system.hermitian(pulse.operator)
    with at("angle"):
        angle = system.units.real(pulse.angle)
    return [Pulse(operator, time, angle) for time in times if time <= marks[-1]]


def read_observables(system: SystemReader, given: Any, points: int) -> dict[str, Operator]:
    with at("observables"):
        default = given is None or is_word(given, "sites")
        if not default and not (isinstance(given, Mapping) and given):
            raise InputError(f"found {shown(given)}. Give one or more operators by name, or leave it out.")
        count = system.size if default else len(given)
        limits.require_at_most(count * points, limits.VALUES, "values", "Use fewer observables or times.")
        if default:
            return system.sites()
        for name in given:
            if not (
                isinstance(name, str)
                and name.isprintable()
                and 0 < len(name.strip()) <= limits.NAME_CHARACTERS
            ):
                raise InputError(f"found the name {shown(name)}. Use one short line of printable text.")
    observables = {}
    for name, operator in given.items():
        with at(f"observables.{name}"):
            observables[name] = system.hermitian(operator, "Measure A + A† and i(A − A†) as two observables.")
    return observables


def read_dipoles(system: SystemReader, value: Any) -> Reals:
    """Shape (levels, 3)."""
    if system.kind != "levels":
        raise InputError(f"each belongs to a level, but {system}. Write the excited states as levels.")
    path = file_of(value)
    dipoles = system.units.reals(unwrapped(value) if path is None else read_table(path))
    if dipoles.shape != (system.size, 3):
        raise InputError(
            f"found {'×'.join(map(str, dipoles.shape))} numbers, but {system}. Give one row [x, y, z] for "
            "each level, and none for the ground state."
        )
    if not dipoles.any():
        raise InputError("all are zero, so nothing absorbs. Give at least one level a dipole.")
    return read_only(dipoles)


def bright_state(system: SystemReader, dipoles: Reals) -> State:
    """Σ μ|g⟩⟨g|μ over x, y and z, normalised: what a short, unpolarised pulse excites."""
    scaled = dipoles / np.abs(dipoles).max()
    if system.size <= _LARGEST_DIAGONALISED:
        return read_state(system, scaled @ scaled.T / np.sum(scaled**2))
    states, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return read_state(system, {"weights": strengths**2 / np.sum(strengths**2), "states": states.T})
