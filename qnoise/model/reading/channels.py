"""From the noise that a user lists to independent channels: one real process on one Hermitian operator."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import at, flag, is_list, is_word, shown
from qnoise.errors import InputError
from qnoise.model.expressions.syntax import FOLDS
from qnoise.model.reading.amplitudes import read_envelope
from qnoise.model.reading.operators import SystemReader, hermitian_part
from qnoise.model.reading.series import read_recording, read_spectrum
from qnoise.model.reading.sources import dense, file_of, unwrapped
from qnoise.model.reading.units import Units
from qnoise.model.text import read_matrix
from qnoise.physics import limits
from qnoise.physics.channel import Channel
from qnoise.physics.noise.base import PROCESSES, Process, dimensions
from qnoise.physics.noise.modulation import modulated
from qnoise.physics.operators import Operator, adjoint, entries, frozen, is_zero, weighted_sums
from qnoise.physics.parts import Noise, Recorded, Spectrum

_TAKES_RANGE = re.compile("|".join(["sum", *FOLDS]), re.IGNORECASE)
EACH_ON_ITS_OWN = (
    'For operators that each act on their own, give a list, a range such as "Z[k] for k in range(n)", '
    'or "sites".'
)
_NOT_HERMITIAN = "Use a [[jump]] for decay, or set complex = true for the noise Z·S + Z*·S†."


def listed_operators(value: Any) -> list[Any] | None:
    """The items of a list of operators, or None for one operator, which may itself be a list of rows."""
    if not is_list(value):
        return None
    if isinstance(value, np.ndarray):
        return list(value) if value.ndim == 3 else None
    is_row = [is_list(item) and not any(is_list(entry) for entry in item) for item in value]
    return None if any(is_row) else list(value)


def read_channels(system: SystemReader, noise: Noise, start: float, stop: float) -> list[Channel]:
    channels = _stationary_channels(system, noise, start, stop)
    if (envelope := read_envelope(system.units, noise.envelope, start, stop)) is None:
        return channels
    with at("envelope"):
        processes = {each: modulated(each, envelope) for each in {channel.process for channel in channels}}
    return [Channel(processes[channel.process], channel.operator) for channel in channels]


def _stationary_channels(system: SystemReader, noise: Noise, start: float, stop: float) -> list[Channel]:
    with at("complex"):
        is_complex = flag(noise.complex)
    read = system.operator if is_complex else lambda item: system.hermitian(item, _NOT_HERMITIAN)
    operators = read_operators(system, noise.operator, read)
    if isinstance(noise, Recorded):
        if is_complex or noise.correlation is not None:
            raise InputError(
                "recorded paths are real and bring their own correlation. Remove complex and correlation."
            )
        recordings = read_recording(system.units, noise, len(operators), start, stop)
        return [Channel(process, operator) for process, operator in zip(recordings, operators, strict=True)]

    if isinstance(noise, Spectrum):
        process: Process = read_spectrum(system.units, noise, start, stop)
    else:
        process = read_process(system.units, noise.kind, vars(noise))
    if noise.correlation is not None:
        with at("correlation"):
            if not process.gaussian:
                raise InputError(
                    f"a matrix does not fix the joint law of {noise.kind} noise, which is not Gaussian. Use "
                    "ou, or put the operators that share one process into one sum."
                )
            mixing = _square_root(system.units, noise.correlation, len(operators))
        system.reserve(mixing.shape[1], _entry_counts(system, operators) @ np.count_nonzero(mixing, axis=1))
        operators = list(weighted_sums(mixing.T, operators))
    if is_complex:
        system.reserve(2 * len(operators), 4 * _entry_counts(system, operators).sum())
        operators = [quadrature for operator in operators for quadrature in _quadratures(operator)]
    return [Channel(process, operator) for operator in operators]


def _entry_counts(system: SystemReader, operators: list[Operator]) -> Reals:
    return np.array([len(entries(each).values) if system.kind == "levels" else 0.0 for each in operators])


def read_process(units: Units, kind: str, given: dict[str, Any]) -> Process:
    parameters = {}
    for name, dimension in dimensions(PROCESSES[kind]).items():
        with at(name):
            parameters[name] = units.positive(given[name], dimension, or_zero=dimension != "time")
    return PROCESSES[kind](**parameters)


def read_operators(system: SystemReader, value: Any, read: Callable[[Any], Operator]) -> list[Operator]:
    """One operator, a list or a range of them, or "sites"."""
    if is_word(value, "sites"):
        return list(system.sites().values())
    value = system.units.listed(value, limits.OPERATORS, "operators")
    listed = listed_operators(value)
    if listed is not None and (not listed or any(isinstance(item, int | float | complex) for item in listed)):
        raise InputError(f'operators: found {shown(value)}. Give a list of operators, such as ["Z0", "Z1"].')
    operators = []
    for index, item in enumerate(listed or [value]):
        with at(f"operators.{index}" if listed else "operator"):
            if isinstance(item, str) and re.search(r"\bfor\b", item) and not _TAKES_RANGE.search(item):
                raise InputError(f"a range stands alone, with no brackets around it. {EACH_ON_ITS_OWN}")
            operators.append(read(item))
    return operators


def _quadratures(operator: Operator) -> list[Operator]:
    """Z·S + Z*·S† = Z₁·(S + S†)/√2 + Z₂·i(S − S†)/√2, for Z = (Z₁ + iZ₂)/√2."""
    both = [(operator + adjoint(operator)) * np.sqrt(0.5), (operator - adjoint(operator)) * 1j * np.sqrt(0.5)]
    return [frozen(part) for part in both if not is_zero(part)]


def _square_root(units: Units, value: Any, size: int) -> Reals:
    """L with L·Lᵀ equal to the correlation matrix, and one column per independent process."""
    path = file_of(value)
    matrix = units.reals(
        dense(unwrapped(value if path is None else read_matrix(path, size=size, hermitian=True)))
    )
    if matrix.shape != (size, size):
        raise InputError(
            f"found the shape {matrix.shape}. Give a {size}×{size} matrix, one row per operator."
        )
    matrix = hermitian_part(matrix, "Make the matrix symmetric.")
    for index in np.flatnonzero(abs(matrix.diagonal() - 1) > 1e-6)[:1]:
        raise InputError(
            f"entry [{index}, {index}] is {matrix[index, index]:g}, not 1. Give correlation coefficients, "
            "and scale the operators for unequal strengths."
        )
    eigenvalues, eigenvectors = np.linalg.eigh(matrix)
    if eigenvalues[0] < -1e-8:
        raise InputError(
            f"it has the negative eigenvalue {eigenvalues[0]:.3g}, so no noise has these correlations. "
            "Give a positive semidefinite matrix."
        )
    if eigenvalues[0] > 1e-10:
        return np.linalg.cholesky(matrix)  # unique, and keeps a banded correlation local
    kept = eigenvalues > 1e-10
    return eigenvectors[:, kept] * np.sqrt(eigenvalues[kept])
