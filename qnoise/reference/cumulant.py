"""Pure dephasing by Gaussian noise, where the second cumulant is exact for any spectrum.

It applies when the Hamiltonian, the drives and the noise operators all commute, also as the pulses turn
them: free decay, echoes and dynamical decoupling. A coherence then only gains a Gaussian phase.
"""

from functools import cache

import numpy as np
from scipy.linalg import expm

from qnoise.arrays import Reals
from qnoise.reference.evolution import Budget
from qnoise.reference.system import System


def pay_for_frames(system: System, budget: Budget) -> None:
    """For the part of `dephasing_mean` that finds out whether the operators commute."""
    matrices = (len(system.pulses) + 1) * (1 + len(system.drives) + len(system.channels))
    budget.fit(4 * matrices * system.dimension**2)
    budget.spend((matrices + len(system.model.times)) * system.dimension**3)


def dephasing_mean(system: System, budget: Budget) -> Reals | None:
    """The observables at the output times, or None if the model is not of this kind."""
    model, size = system.model, system.dimension
    generators = [system.hamiltonian, *system.drives, *system.channels]
    pulses = [(pulse.time, matrix) for pulse, matrix in zip(model.pulses, system.pulses, strict=True)]

    # In the frame of the pulses, the operators are constant between one pulse and the next.
    frames = [np.eye(size, dtype=complex)]
    for _, matrix in pulses:
        frames.append(expm(-1j * matrix.toarray()) @ frames[-1])
    turned = np.array([[frame.conj().T @ (matrix @ frame) for matrix in generators] for frame in frames])
    scales = np.abs(turned).max(axis=(0, 2, 3), keepdims=True) + 1e-300
    # If they commute, a generic combination has their common eigenvectors.
    weights = np.random.default_rng(0).normal(size=turned.shape[:2])
    basis = np.linalg.eigh(np.tensordot(weights, turned / scales, 2))[1]
    turned = basis.conj().T @ turned @ basis
    if np.any(np.abs(turned - turned * np.eye(size)) > 1e-10 * scales):
        return None
    levels = np.diagonal(turned, axis1=2, axis2=3).real

    variances = {channel.process: cache(channel.process.phase_variance) for channel in model.channels}
    start = basis.conj().T @ system.density_matrix() @ basis
    readout = system.readout()
    values = []
    for time in model.times:
        edges = np.array([model.start, *(when for when, _ in pulses if when <= time), time])
        pieces = len(edges) - 1
        phases = np.diff(edges) @ levels[:pieces, 0]
        for index, drive in enumerate(model.drives, start=1):
            areas = [drive.amplitude.integral(edges[piece], edges[piece + 1]) for piece in range(pieces)]
            phases += areas @ levels[:pieces, index]
        lags, places = np.unique(
            np.round(abs(edges[:, None] - edges) / (system.span or 1), 14), return_inverse=True
        )
        budget.spend(len(model.channels) * (1e4 * len(lags) + 100 * pieces**2 + pieces * size**2))
        covariance = np.zeros((size, size))
        for index, channel in enumerate(model.channels, start=1 + len(model.drives)):
            structure = np.array([variances[channel.process](lag * system.span) for lag in lags])[places]
            between_pieces = -np.diff(np.diff(structure, axis=0), axis=1) / 2
            covariance += levels[:pieces, index].T @ between_pieces @ levels[:pieces, index]
        exponent = covariance - (np.diag(covariance)[:, None] + np.diag(covariance)) / 2
        frame = frames[pieces - 1] @ basis * np.exp(-1j * phases)
        values.append((readout @ (frame @ (start * np.exp(exponent)) @ frame.conj().T).T.ravel()).real)
    return np.array(values)
