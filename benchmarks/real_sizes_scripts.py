"""What a capable user would write by hand for the jobs of real_sizes.py.

A script takes a count of trajectories and a random generator, and returns values of shape (trajectories,
times, observables); one that does not sample returns a single row. Each keeps every site of its model, draws
the model's own noise, and works in double precision.
"""

from functools import reduce
from math import prod

import numpy as np
import qutip
from scipy import constants, fft, sparse
from scipy.linalg import eigh_tridiagonal

# A batch of this many amplitudes stays in the second-level cache, together with its temporaries.
AMPLITUDES = 2**15


def batches(count, amplitudes, fewest=1):
    size = max(AMPLITUDES // amplitudes, fewest)
    return [min(size, count - start) for start in range(0, count, size)]


def phases(angles):
    """exp(i·angles), which is faster from its two parts."""
    result = np.empty(angles.shape, complex)
    np.cos(angles, out=result.real)
    np.sin(angles, out=result.imag)
    return result


def white(rng, shape, step, rate, disorder=0):
    """The angles by which the sites turn, step after step."""
    static = disorder * step * rng.standard_normal(shape) if disorder else 0
    while True:
        yield static + np.sqrt(rate * step) * rng.standard_normal(shape)


def ou(rng, shape, step, sigma, tau):
    memory = np.exp(-step / tau)
    angles = sigma * step * rng.standard_normal(shape)
    while True:
        angles = memory * angles + sigma * step * np.sqrt(1 - memory**2) * rng.standard_normal(shape)
        yield angles


def split_step(count, rng, *, shape, noise, stop, points, steps):
    """The mean squared displacement on a cubic lattice of any dimension, with unit hopping.

    The excitation never reaches an edge, so the lattice may be periodic, and padded to suit the FFT.
    """
    shape, step = [fft.next_fast_len(side) for side in shape], stop / steps
    axes = range(1, len(shape) + 1)
    hop = np.exp(-2j * step * sum(np.ix_(*(np.cos(2 * np.pi * fft.fftfreq(side)) for side in shape))))
    squares = sum(np.ix_(*(fft.fftfreq(side, 1 / side) ** 2 for side in shape))).ravel()
    values = []
    for size in batches(count, prod(shape)):
        psi = np.zeros((size, *shape), complex)
        psi.reshape(size, -1)[:, 0] = 1
        angles, msd = noise(rng, psi.shape, step), np.zeros((size, points, 1))
        for point in range(1, points):
            # This is Strang's splitting: its half kicks at the two ends change no population.
            for _ in range(steps // (points - 1)):
                psi = fft.fftn(psi, axes=axes, overwrite_x=True)
                psi *= hop
                psi = fft.ifftn(psi, axes=axes, overwrite_x=True)
                psi *= phases(next(angles))
            msd[:, point, 0] = (psi.real**2 + psi.imag**2).reshape(size, -1) @ squares
        values.append(msd)
    return np.concatenate(values)


def bond_gates(count, rng, *, n, disorder, rate, times, step):
    """The imbalance of a Heisenberg chain in random fields, in the sector of half filling."""
    states = np.flatnonzero(np.bitwise_count(np.arange(2**n)) == n // 2)
    bits, one = states[:, None] >> np.arange(n) & 1, sparse.eye_array(len(states), format="csr")
    imbalance = (2 * bits - 1) @ (-1) ** np.arange(n) / n
    gates = []
    for i in [*range(0, n - 1, 2), *range(1, n - 1, 2)]:
        # Up to a constant, a bond's Hamiltonian is half of a swap.
        swap = one[np.searchsorted(states, states ^ (bits[:, i] ^ bits[:, i + 1]) * (3 << i))]
        gates.append(np.cos(step / 2) * one - 1j * np.sin(step / 2) * swap)
    gates = [reduce(lambda a, b: b @ a, gates[i : i + 2]) for i in range(0, n - 1, 2)]
    # A state's phase is a product over the chain's two halves, which have few states each.
    half = np.arange(2 ** (n // 2))[:, None] >> np.arange(n // 2) & 1
    right, left = np.divmod(states, len(half))
    values = []
    for size in batches(count, len(states), fewest=16):
        psi = np.zeros((len(states), size), complex)
        psi[imbalance.argmax()] = 1
        angles, curve = white(rng, (2, n // 2, size), step, rate, disorder), []
        for span in np.diff(times, prepend=0):
            for _ in range(round(span / step)):
                for gate in gates:
                    psi = gate @ psi
                kicks = phases(half @ next(angles))
                psi *= kicks[0][left]
                psi *= kicks[1][right]
            curve.append(imbalance @ (psi.real**2 + psi.imag**2))
        values.append(np.transpose(curve))
    return np.concatenate(values)[..., None]


def on_each(operator, n):
    return [qutip.expand_operator(operator, [2] * n, k).to("csr") for k in range(n)]


def pumped_chain(n):
    x, y, z, lower = (
        on_each(one, n) for one in (qutip.sigmax(), qutip.sigmay(), qutip.sigmaz(), qutip.destroy(2))
    )
    hamiltonian = sum(x[i] * x[i + 1] + y[i] * y[i + 1] + 0.5 * z[i] * z[i + 1] for i in range(n - 1))
    pumps = [(1.5, lower[0]), (0.5, lower[0].dag()), (0.5, lower[-1]), (1.5, lower[-1].dag())]
    liouvillian = qutip.liouvillian(hamiltonian, [np.sqrt(rate) * jump for rate, jump in pumps])
    current = 2 * (x[n // 2 - 1] * y[n // 2] - y[n // 2 - 1] * x[n // 2])
    return liouvillian, qutip.basis([2] * n, [1 - k % 2 for k in range(n)]).proj(), current


def mesolve(count, rng, *, n, times, options):
    """The current through an XXZ chain that is pumped at both ends."""
    liouvillian, rho, current = pumped_chain(n)
    result = qutip.mesolve(liouvillian, rho, times, e_ops=[current], options=options)
    return np.real(result.expect).T[None]


def mesolve_in_sector(count, rng, *, n, times, options):
    """The same, on the entries of ρ between equal fillings. mesolve wants a square ρ, so sesolve steps it."""
    liouvillian, rho, current = pumped_chain(n)
    filling = np.bitwise_count(np.arange(2**n))
    kept = np.flatnonzero(filling[:, None] == filling)
    generator = qutip.Qobj(1j * liouvillian.to("csr").data_as("csr_matrix")[kept][:, kept])
    start = qutip.Qobj(rho.full().ravel("F")[kept])
    states = qutip.sesolve(generator, start, times, options=options | {"normalize_output": False}).states
    weights = current.full().ravel()[kept]
    return np.real([[weights @ state.full() for state in states]])


def mcsolve(count, rng, *, n, rate, times, options):
    """The density of excitations in a transverse-field Ising chain whose qubits decay."""
    x, z, lower = (on_each(one, n) for one in (qutip.sigmax(), qutip.sigmaz(), qutip.destroy(2)))
    result = qutip.mcsolve(
        sum(z[i] * z[i + 1] for i in range(n - 1)) + sum(x),
        qutip.basis([2] * n, [0] * n),
        times,
        [np.sqrt(rate) * jump for jump in lower],
        e_ops=[sum(on_each(qutip.num(2), n)) / n],
        ntraj=count,
        seeds=int(rng.integers(2**32)),
        options=options | {"keep_runs_results": True, "progress_bar": False},
    )
    return np.real(result.runs_expect).transpose(1, 2, 0)


def diagonalise(count, rng, *, n, coupling, disorder, stop, points):
    """The linear response of a chain of parallel dipoles, in cm⁻¹ and fs."""
    step = 2 * np.pi * constants.c * 1e-13 * stop / (points - 1)
    # Each time is a long stride plus a short one, which saves most of the exponentials.
    short = np.arange(int(np.sqrt(points)) + 1)
    response = np.empty((count, points), complex)
    for row in response:
        energies, vectors = eigh_tridiagonal(rng.normal(0, disorder, n), np.full(n - 1, coupling))
        angles = np.outer(short, -step * energies)
        strengths = vectors.sum(axis=0) ** 2 / n
        row[:] = ((strengths * phases(len(short) * angles)) @ phases(angles).T).ravel()[:points]
    return np.stack([response.real, response.imag], axis=-1)
