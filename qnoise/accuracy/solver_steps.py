"""Find a step whose bias is within the tolerance."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.noise.processes import WIGGLE
from qnoise.reference.evolution import stops
from qnoise.reference.system import System, row_norm
from qnoise.results.sample import Bias

MOST_STEPS = 1_000_000
FIRST_ORDER = ("euler", "milstein")
_AIM = 0.8
"""The share of the tolerance to aim at, so that the next trial is likely to be the last."""
_ASYMPTOTIC = 0.05
"""Below this, a bias of first order is taken to be proportional to the step."""


class Equation(Protocol):
    system: System
    scheme: str
    order: int


def choose_grid(
    equation: Equation, measure_bias: Callable[[Reals], Bias], tolerance: float
) -> tuple[Reals, Bias]:
    system = equation.system
    grid = _grid(equation, resolving_step(system), tolerance)
    while (bias := measure_bias(grid)).largest > tolerance:
        shrink = (_AIM * tolerance / bias.largest) ** (1 / equation.order)
        if bias.largest > max(_ASYMPTOTIC, 50 * tolerance):
            shrink = max(shrink, 1 / 4)
        finer = _grid(equation, shrink * np.diff(grid).max(), tolerance)
        if equation.order == 1 and bias.method != "exact" and bias.largest <= _ASYMPTOTIC:
            # These schemes need so many steps that another trial would take longer than the run.
            before, after = (np.diff(np.searchsorted(each, system.model.marks)) for each in (grid, finer))
            scaled = Bias(bias.method, bias.values * np.max(before / after))
            if scaled.largest <= tolerance:
                return finer, scaled
        grid = finer
    return grid, bias


def _grid(equation: Equation, step: float, tolerance: float) -> Reals:
    if equation.system.span > MOST_STEPS * step:
        better = " the default scheme," if equation.scheme in FIRST_ORDER else ""
        raise InputError(
            f"the {equation.scheme} scheme needs more than {MOST_STEPS:,} steps to meet the tolerance "
            f"{tolerance:g}; use{better} a larger tolerance or a shorter time span"
        )
    return equation.system.model.grid(step)


def resolving_step(system: System) -> float:
    """A step that resolves the dynamics. Two longer ones could agree with each other and both be wrong."""
    model, span = system.model, system.span
    if span == 0:
        return 1.0
    landmarks = stops(system)
    samples = np.union1d(landmarks, np.linspace(model.start, model.times[-1], 1024))
    speed = row_norm(system.hamiltonian) + sum(row_norm(jump) ** 2 for jump in system.jumps)
    for matrix, drive in zip(system.drives, model.drives, strict=True):
        speed += row_norm(matrix) * np.abs(drive.amplitude(samples)).max()
    steps = max(4, speed * span, len(landmarks) - len(model.marks))
    channels = [
        (row_norm(matrix), channel.process)
        for matrix, channel in zip(system.channels, model.channels, strict=True)
    ]
    for norm, process in channels:
        if norm:
            steps = max(
                steps, span * process.highest_frequency(span, WIGGLE / norm**2 / (1 + speed * span)) / np.pi
            )
    while any(norm**2 * process.phase_variance(span / steps) > 1 for norm, process in channels):
        if steps > MOST_STEPS:
            break
        steps *= 2
    return span / steps
