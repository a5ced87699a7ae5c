"""Jumps, drives, pulses, dipoles and observables, checked and in the model's units."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import at, is_list, is_word, read_only, shown
from qnoise.errors import InputError, warn
from qnoise.model.reading.amplitudes import read_amplitude, read_envelope
from qnoise.model.reading.channels import read_operators
from qnoise.model.reading.operators import SystemReader
from qnoise.model.reading.sources import file_of, unwrapped
from qnoise.model.reading.states import read_state
from qnoise.model.reading.times import snapped
from qnoise.model.text import FileSource, read_matrix, read_table
from qnoise.physics import limits
from qnoise.physics.operators import Operator, diagonal, entries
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
        warn(
            f"The pulse at t = {late[0]:g} comes after the last output time, {marks[-1]:g}, and is left out."
            + others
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


def read_dipoles(system: SystemReader, value: Any, hamiltonian: Operator | None = None) -> Reals:
    """Shape (levels, 3). Given the Hamiltonian, it makes sure that they are not the dipole operator."""
    if system.kind != "levels":
        raise InputError(f"each belongs to a level, but {system}. Write the excited states as levels.")
    path = file_of(value)
    dipoles = system.units.reals(unwrapped(value) if path is None else _dipoles_in(path, system.size))
    if (
        hamiltonian is not None
        and dipoles.shape == (system.size, system.size)
        and np.array_equal(dipoles, dipoles.T)
    ):
        _check_for_operator(dipoles, hamiltonian)
    if dipoles.shape != (system.size, 3):
        raise InputError(
            f"found {'×'.join(map(str, dipoles.shape))} numbers, but {system}. Give one row [x, y, z] for "
            "each level, and none for the ground state."
            + " These may be the columns: transpose them."
            * (dipoles.shape == (3, system.size))
        )
    if not dipoles.any():
        raise InputError("all are zero, so nothing absorbs. Give at least one level a dipole.")
    return read_only(dipoles)


def _dipoles_in(path: FileSource, levels: int) -> np.ndarray:
    try:
        return read_table(path, 3, roles="xyz")
    except InputError:
        with suppress(InputError):  # as a dipole operator, it gets a message of its own
            if np.array_equal(square := np.asarray(read_matrix(path, levels)), square.T):
                return square
        raise


def _check_for_operator(dipoles: Reals, hamiltonian: Operator) -> None:
    """A symmetric square may be the dipole operator, which joins a ground level to the excited ones."""
    transitions, found = dipoles - np.diag(dipoles.diagonal()), entries(hamiltonian)
    joined = np.flatnonzero(transitions.any(axis=0))
    if not joined.size:
        return
    as_rows = f"If they are rows [x, y, z], say so by negating column {joined[0]}, which changes no result."
    apart = np.setdiff1d(joined, found.rows[found.rows != found.columns])
    # A ground level has no coupling, and usually no permanent dipole.
    apart = apart[dipoles.diagonal()[apart] == 0]
    if apart.size:
        energies = diagonal(hamiltonian).real
        ground = apart[energies[apart].argmin()]
        rows = [[each, 0.0, 0.0] for each in transitions[ground].tolist()]
        example = f"dipoles = {rows}" if len(rows) <= 8 else f"a row [μ, 0, 0] for each μ in row {ground}"
        shift = f", and measure all energies from that of level {ground}" * bool(energies[ground])
        raise InputError(
            f"they are square and symmetric, so they may be the dipole operator, with level {ground} as the "
            f"ground state. That state is implied here and must not absorb: write {example}{shift}."
            + f" {as_rows}"
            * (len(dipoles) == 3)
        )
    if len(dipoles) == 3:
        warn(
            "The dipoles are symmetric like a dipole operator, but are read as one row [x, y, z] for each "
            f"excited level, with the ground state implied. {as_rows}"
        )


def bright_state(system: SystemReader, dipoles: Reals) -> State:
    """Σ μ|g⟩⟨g|μ over x, y and z, normalised: what a short, unpolarised pulse excites."""
    scaled = dipoles / np.abs(dipoles).max()
    if system.size <= _LARGEST_DIAGONALISED:
        return read_state(system, scaled @ scaled.T / np.sum(scaled**2))
    states, strengths, _ = np.linalg.svd(scaled, full_matrices=False)
    return read_state(system, {"weights": strengths**2 / np.sum(strengths**2), "states": states.T})
