"""The exact mean beside baths: QuTiP's hierarchical equations of motion (HEOM).

A bath's correlation function is a sum of Padé terms, and what they leave out acts as white noise.
Gaussian noise joins as a bath whose correlation function is real.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import sparse

from qnoise.arrays import Reals
from qnoise.model import Model
from qnoise.physics.noise.recorded import RecordedNoise
from qnoise.reference.correlations import exponentials
from qnoise.reference.evolution import Budget, NotApplicable, evolve, stops
from qnoise.reference.hierarchy import NotConverged, independent
from qnoise.reference.subspace import TooLarge
from qnoise.reference.system import (
    Matrix,
    System,
    hamiltonian_superoperator,
    identity,
    liouvillian,
    row_norm,
    stack_columns,
)

# Errors are in units of an observable's size.
GOAL_TIMES_WORK = 3e6
"""Ten times the budget aims at a tenth of the error: 3e-4 beside a run, and 3e-5 when asked for."""
USABLE = 1e-2
"""The error that is still worth reporting when the budget ends first."""
FIRST_DEPTH, LEAST_USEFUL_DEPTH = 2, 4
# What QuTiP takes to build one block of the generator, in the budget's units.
WORK_PER_BLOCK = 1e4


class Coupling(NamedTuple):
    """An operator whose bath has C(t) = white·δ(t) + Σ amplitude·exp(−rate·t)."""

    operator: Matrix
    white: float
    amplitudes: Sequence[complex]
    rates: Sequence[complex]


def heom_mean(model: Model, budget: Budget) -> tuple[Reals, float]:
    """The observables at the output times, and the absolute error that truncation leaves in them."""
    if not model.baths:
        raise NotApplicable("is for models with a [[bath]]")
    for process in (channel.process for channel in model.channels):
        if not process.gaussian or isinstance(process, RecordedNoise):
            raise NotApplicable(f"needs Gaussian noise beside a bath, and the model has {process.kind} noise")
    system = System.of(model, math.isqrt(int(budget.entries / 8)))
    couplings = cache(lambda terms: _couplings(system, terms))
    # Finding out by trial that a large model is out of reach would take the whole budget.
    _reserve(system, [*couplings(0), *_noise(system)], LEAST_USEFUL_DEPTH, replace(budget))
    goal = GOAL_TIMES_WORK / budget.work
    solve = cache(lambda depth, terms: at_depth(system, couplings(terms), depth, budget))
    return converged(solve, goal, np.array([row_norm(matrix) or 1.0 for matrix in system.observables]))


def converged(solve: Callable[[int, int], Reals], goal: float, sizes: Reals) -> tuple[Reals, float]:
    """Raise the depth or the number of Padé terms, whichever leaves the larger error."""
    depth, terms = FIRST_DEPTH, 0
    best, least = np.empty(0), np.inf
    try:
        while least > goal:
            values = solve(depth, terms)
            # A shallow hierarchy shows well enough what another term would change, at far less cost.
            shallow = max(FIRST_DEPTH, depth // 2)
            by_terms = 2 * np.abs((solve(shallow, terms + 1) - solve(shallow, terms)) / sizes).max()
            by_depth = _remainder([solve(depth - back, terms) / sizes for back in (2, 1, 0)])
            if by_depth + by_terms < least:
                best, least = values, float(by_depth + by_terms)
            if by_depth > by_terms:
                depth += 1
            else:
                terms += 1
    except TooLarge:
        if not least <= USABLE:
            raise NotConverged(depth, least) from None
    return best, least * float(sizes.max())


def _remainder(last_three: Sequence[Reals]) -> float:
    """What further depths would change: the last change, or more if the changes shrink slowly."""
    before, change = np.abs(np.diff(last_three, axis=0)).max(axis=(1, 2))
    if change < 1e-7:
        return float(change)
    return float(change * max(1, change / (before - change))) if change < before else np.inf


def at_depth(system: System, couplings: Sequence[Coupling], depth: int, budget: Budget) -> Reals:
    """The observables from one hierarchy. The system's own noise and jumps are added to the couplings.

    Too few terms can make it unstable. The values are then huge or NaN, which `converged` moves on from.
    """
    import qutip
    from qutip.solver.heom import Bath, BathExponent, HEOMSolver
    from qutip.solver.integrator import IntegratorException

    every = [*couplings, *_noise(system)]
    square, tiers = system.dimension**2, _reserve(system, every, depth, budget)
    exponents = []
    for matrix, _, amplitudes, rates in every:
        for amplitude, rate, levels in zip(amplitudes, rates, _levels(rates, depth), strict=True):
            # With the size of the term in its operator, all tiers are alike in any units.
            size = abs(amplitude)
            operator = qutip.Qobj(math.sqrt(size) * matrix)
            real, imaginary = amplitude.real / size, amplitude.imag / size
            exponents.append(BathExponent("RI", levels, operator, real, rate, imaginary))

    generator = liouvillian(system.hamiltonian, [*system.jumps, *system.white_jumps()])
    for coupling in couplings:
        generator += (
            coupling.white
            / 2
            * hamiltonian_superoperator(coupling.operator)
            @ hamiltonian_superoperator(coupling.operator)
        )
    if exponents:
        own = qutip.Qobj(generator, dims=[[[system.dimension]] * 2] * 2)
        generator = Matrix(HEOMSolver(own, Bath(exponents), depth).rhs(0).to("csr").data_as("csr_matrix"))
        generator.eliminate_zeros()

    def on_tiers(operator: Matrix) -> Matrix:
        return sparse.kron(identity(tiers), hamiltonian_superoperator(operator), format="csr")

    start = np.zeros(tiers * square, dtype=complex)
    start[:square] = stack_columns(system.density_matrix())
    readout = system.readout()
    states = evolve(system, generator, on_tiers, start, budget, stops(system))
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.array([(readout @ state[:square]).real for state in states])
    except (TypeError, IntegratorException):  # the two ways in which QuTiP's integrator meets an overflow
        return np.full((len(system.model.times), len(system.observables)), np.nan)


def _levels(rates: Sequence[complex], depth: int) -> list[int]:
    """Fast terms are hardly excited, and their high occupations would only make the equation stiff."""
    slowest = min((rate.real for rate in rates), default=0)
    return [3 + int(depth * (slowest / rate.real if rate.real else 1)) for rate in rates]


def _reserve(system: System, couplings: Sequence[Coupling], depth: int, budget: Budget) -> int:
    """Charge for building a hierarchy, and count its tiers."""
    levels = [count for coupling in couplings for count in _levels(coupling.rates, depth)]
    by_total = np.ones(1)
    for count in levels:
        by_total = np.convolve(by_total, np.ones(count))[: depth + 1]
    tiers = by_total.sum()
    blocks = tiers * (1 + 2 * min(depth, len(levels)))
    budget.fit(tiers * 2 * system.dimension * system.hamiltonian.nnz + blocks * system.dimension**2 / 2)
    budget.spend(WORK_PER_BLOCK * (blocks + 1000 + 100 * len(levels)))
    return round(tiers)


def _couplings(system: System, terms: int) -> list[Coupling]:
    from qutip import DrudeLorentzEnvironment

    alike = defaultdict(list)
    for bath, matrix in zip(system.model.baths, system.baths, strict=True):
        alike[bath.reorganization, 1 / bath.tau, bath.temperature].append(matrix)
    couplings = []
    for (reorganization, rate, temperature), matrices in alike.items():
        # Matsubara terms that are slower than the bath itself are no white noise.
        slow = int(2 * rate / (2 * np.pi * temperature))
        if slow > 100:
            raise TooLarge
        environment = DrudeLorentzEnvironment(temperature, reorganization, rate)
        series, left_out = environment.approximate("pade", Nk=slow + terms, compute_delta=True)
        amplitudes = [complex(each.coefficient) for each in series.exponents]
        rates = [complex(each.exponent) for each in series.exponents]
        couplings += [Coupling(each, 2 * left_out.real, amplitudes, rates) for each in independent(matrices)]
    return couplings


def _noise(system: System) -> list[Coupling]:
    """Without its white part, which `System.white_jumps` gives."""
    alike = defaultdict(list)
    for channel, matrix in zip(system.model.channels, system.channels, strict=True):
        alike[channel.process].append(matrix)
    return [
        Coupling(matrix, 0.0, *map(list, exponentials(process, system.span)))
        for process, matrices in alike.items()
        for matrix in independent(matrices)
    ]
