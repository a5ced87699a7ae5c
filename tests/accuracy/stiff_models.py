"""Random stiff models, and their curves from a plain integration that shares no code with qnoise."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

import qnoise as qn
from tests.compiler.models import hermitian, state

TRAITS = ("offset", "idle levels", "dense jump", "fast noise", "short pulse")
TIMES = (0.0, 1.0, 2.5)


class Stiff(NamedTuple):
    model: qn.Model
    truth: np.ndarray


def stiff_model(seed, traits, *, noisy=True):
    """Two or three coupled levels above a sink. Idle levels are mixed in among them."""
    rng = np.random.default_rng(seed)
    coupled = int(rng.integers(2, 4))
    size = coupled + 1 + (int(rng.integers(2, 12)) if "idle levels" in traits else 0)
    *active, sink = places = rng.permutation(size)[: coupled + 1]
    idle = np.setdiff1d(np.arange(size), places)

    def on(levels, block):
        matrix = np.zeros((size, size), dtype=complex)
        matrix[np.ix_(levels, levels)] = block
        return matrix

    slow = on(active, 2 * hermitian(rng, coupled))
    offset = 10 ** rng.uniform(3, 7) if "offset" in traits else 0
    hamiltonian = (
        slow
        + on(active, offset * np.eye(coupled))
        + on(idle, 1e6 * hermitian(rng, len(idle) or 1)[: len(idle), : len(idle)])
    )
    decay = np.zeros((size, size), dtype=complex)
    decay[sink, active] = state(rng, coupled)
    jumps = [(decay, rng.uniform(0.1, 1))]
    if "dense jump" in traits:
        jumps.append(
            (on(active, hermitian(rng, coupled) + 1j * hermitian(rng, coupled)), rng.uniform(0.05, 1))
        )
    rate = 10 ** rng.uniform(2, 3.5) if "fast noise" in traits else rng.uniform(0.1, 1)
    noise = [(on([level], 1), rate) for level in active] if noisy else []
    centre, width, carrier = rng.uniform(0.2, 2.3), 10 ** rng.uniform(-3, -1.5), rng.choice([0, 1, 10])
    height = rng.uniform(0.3, 1.5) * max(1, carrier**0.5) / width if "short pulse" in traits else 0
    kick = on(active, hermitian(rng, coupled))
    amplitude = f"{height}*exp(-((t - {centre})/{width})**2) * cos({carrier / width}*(t - {centre}))"
    initial = on(active, np.eye(coupled))[:, active] @ state(rng, coupled)
    observables = {
        "sink": on([sink], 1),
        "site": on(active[:1], 1),
        "dense": on(active, hermitian(rng, coupled)),
    }
    model = qn.Model(
        hamiltonian,
        [qn.White(*each) for each in noise],
        jumps=[qn.Jump(*each) for each in jumps],
        drives=[qn.Drive(kick, amplitude)] if height else [],
        initial=initial,
        times=TIMES,
        observables=observables,
        units={"energy": "rad/ps", "time": "ps"},
    )

    # Neither the offset nor the idle levels can show in these observables, so they are left out.
    cut, one = np.ix_(places, places), np.eye(len(places))

    def bracket(operator):
        return -1j * (np.kron(operator[cut], one) - np.kron(one, operator[cut].T))

    generator, driving = bracket(slow), bracket(kick)
    for operator, strength in jumps + noise:
        b, loss = operator[cut], operator[cut].conj().T @ operator[cut]
        generator += strength * (np.kron(b, b.conj()) - (np.kron(loss, one) + np.kron(one, loss.T)) / 2)

    def slope(t, rho):
        x = (t - centre) / width
        return generator @ rho + height * np.exp(-(x**2)) * np.cos(carrier * x) * (driving @ rho)

    states = {0.0: np.outer(initial, initial.conj())[cut].ravel()}
    for begin, end in pairwise(np.union1d(TIMES, [centre - 6 * width, centre + 6 * width])):
        if height and abs((begin + end) / 2 - centre) < 6 * width:
            solved = solve_ivp(
                slope, (begin, end), states[begin], "DOP853", rtol=1e-10, atol=1e-12, max_step=width
            )
            states[end] = solved.y[:, -1]
        else:
            states[end] = expm((end - begin) * generator) @ states[begin]
    truth = [[(each[cut].T.ravel() @ states[time]).real for each in observables.values()] for time in TIMES]
    return Stiff(model, np.array(truth))
