"""The linear response as two observables of a larger model, so that every backend can give it.

Each principal axis of the dipoles gets a ground level g of its own, at the mean site energy. A trajectory
starts in (|g⟩ + |μ⟩)/√2 for one axis, and the coherence between the two is then ⟨μ|U(t)|μ⟩/2.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qnoise.arrays import Reals
from qnoise.checks import read_only, shown
from qnoise.errors import InputError
from qnoise.model import MixedState, Model, PureState
from qnoise.model.capabilities import require
from qnoise.model.model import replaced
from qnoise.model.reading.units import Units
from qnoise.physics.operators import (
    LevelMatrix,
    Stack,
    adjoint,
    diagonal,
    diagonal_matrix,
    entries,
    from_entries,
    frozen,
)

PADDING = 8
"""Points of the line shape for each that the time span resolves."""
_FEWEST_SAMPLES = 20
_MOST_STICKS = 64
_UNDECAYED, _ALIASED = 0.02, 0.005


class LineShape(NamedTuple):
    """I(E) = (1/π) Re ∫₀^T R(t) exp(i(E − Ē)t) dt, of area 1 in the unit of energy."""

    unit: str | None
    energy: Reals
    mean: Reals
    stderr: Reals
    reference: Reals | None


def response_model(model: Model) -> Model:
    """The model whose observables "real" and "imag" are R(t)."""
    if model.dipoles is None:
        raise InputError(
            "Absorption needs transition dipoles. Add dipoles to [system], one [x, y, z] per level."
        )
    require("absorption", model)
    steps = np.diff(model.times)
    if model.times[0] != model.start or not len(steps) or np.ptp(steps) > 1e-6 * steps[0]:
        raise InputError(
            "A line shape needs even output times from the start. Give stop and points in [time]."
        )
    weights, bright = _axes(model.dipoles)
    size, added = model.dimension, len(weights)
    ground = np.eye(added, size + added, size)

    def padded(operators: list[Any]) -> list[LevelMatrix]:
        return Stack.of(operators).matrices(len(operators), size + added)

    def each_padded(parts: tuple[Any, ...]) -> tuple[Any, ...]:
        operators = padded([part.operator for part in parts])
        return tuple(replace(part, operator=each) for part, each in zip(parts, operators, strict=True))

    mean_energy = model.sparse(model.hamiltonian).diagonal().mean()
    vectors = read_only((ground + np.pad(bright, ((0, 0), (0, added)))) / np.sqrt(2) + 0j)
    return replaced(
        model,
        levels=size + added,
        hamiltonian=frozen(
            padded([model.hamiltonian])[0] + diagonal_matrix(mean_energy * ground.sum(axis=0))
        ),
        initial=MixedState(read_only(weights), vectors) if added > 1 else PureState(vectors[0]),
        observables=_observables(bright),
        dipoles=read_only(np.pad(model.dipoles, ((0, added), (0, 0)))),
        **{name: each_padded(getattr(model, name)) for name in ("channels", "baths", "jumps")},
    )


def is_response(model: Model) -> bool:
    """Whether `response_model` made it. A stored run thus gets its line shape however it is finished."""
    if model.dipoles is None or list(model.observables) != ["real", "imag"] or model.drives or model.pulses:
        return False
    added = len(_axes(model.dipoles)[0])
    weights, vectors = model.initial.ensemble()
    if len(weights) != added or model.dipoles[-added:].any():
        return False
    expected = _observables(np.sqrt(2) * vectors[:, :-added])
    return all(
        np.allclose(entries(each - model.observables[name]).values, 0) for name, each in expected.items()
    )


def line_shape(
    model: Model,
    mean: Mapping[str, Reals],
    stderr: Mapping[str, Reals],
    samples: Mapping[str, Reals] | None,
    reference: Mapping[str, Reals] | None,
) -> LineShape:
    """Errors at different times are correlated. The single trajectories in `samples` tell how."""
    step, count = float(np.diff(model.times).mean()), PADDING * (len(model.times) - 1)
    unit = Units(model.spectrum_unit, model.time_unit).factor("energy")
    weights = np.r_[0.5, np.ones(len(model.times) - 2), 0.5] * step * unit / np.pi
    centre, mean_energy = _centre(model), diagonal(model.hamiltonian)[-1]
    phases = np.exp(1j * (centre - mean_energy) * (model.times - model.start))

    def transform(curves: Mapping[str, Reals]) -> Reals:
        response = weights * phases * (curves["real"] + 1j * curves["imag"])
        return count * np.fft.fftshift(np.fft.ifft(response, count).real, axes=-1)

    # As if all errors pulled the same way, which no correlation can exceed.
    errors = np.full(count, weights @ np.hypot(stderr["real"], stderr["imag"]))
    if samples and len(samples["real"]) >= _FEWEST_SAMPLES:
        scatter = {name: rows.std(axis=0) for name, rows in samples.items()}
        if all(np.all((scatter[name] > 0) | (stderr[name] < 1e-12)) for name in samples):
            scales = {name: stderr[name] / np.maximum(scatter[name], 1e-12) for name in samples}
            errors = transform({name: rows * scales[name] for name, rows in samples.items()}).std(axis=0)
    frequencies = 2 * np.pi * np.fft.fftshift(np.fft.fftfreq(count, step))
    return LineShape(
        model.spectrum_unit or (model.time_unit and f"rad/{model.time_unit}"),
        (centre + frequencies) / unit,
        transform(mean),
        errors,
        transform(reference) if reference else None,
    )


def line_notes(model: Model, mean: Mapping[str, Reals], stderr: Mapping[str, Reals]) -> Iterator[str]:
    """What the output times do to the line shape, which its error bars leave out."""
    left, error = (np.hypot(curves["real"][-1], curves["imag"][-1]) for curves in (mean, stderr))
    noticeable = _UNDECAYED + 3 * np.nan_to_num(error)
    undamped, lasting = _undamped(model) if left > noticeable else ([], 0.0)
    if lasting > 1 - _UNDECAYED:
        yield (
            "No noise, bath or jump damps the response, so it never decays, and the width and ripples of its "
            "lines come from the last time alone. Add the noise that broadens them."
        )
    elif lasting > _UNDECAYED:
        yield (
            f"A share of {lasting:.2g} of the response never decays, however late you stop: level(s) "
            f"{shown(undamped)} absorb, but no noise, bath or jump reaches them. If one is the ground state, "
            "which is implied, give it the dipole [0, 0, 0]. Otherwise add its noise."
        )
    if left > noticeable + lasting:
        yield (
            f"The response is still {left:.2g} at the last time, so the line shape is broadened and rippled "
            "by the cut. Raise stop in [time]."
        )
    energies, strengths = _sticks(model)
    beyond = np.abs(energies - _centre(model)) * np.diff(model.times).mean() > 0.8 * np.pi
    first = abs(mean["real"][1] + 1j * mean["imag"][1])
    if strengths[beyond].sum() > _ALIASED or first < 0.5:
        yield "The output times are too far apart for this spectrum, which is folded. Raise points in [time]."


def _undamped(model: Model) -> tuple[list[int], float]:
    """The levels that absorb but are coupled to no noise, and their share of the absorption."""
    from scipy.sparse.csgraph import connected_components

    assert model.dipoles is not None
    groups = connected_components(abs(model.sparse(model.hamiltonian)), directed=False)[1]
    parts: tuple[Any, ...] = (*model.channels, *model.baths, *model.jumps)
    touched = [groups[entries(part.operator).columns] for part in parts]
    strengths = np.sum(model.dipoles**2, axis=1)
    levels = np.flatnonzero((strengths > 0) & ~np.isin(groups, np.concatenate([[], *touched])))
    return levels.tolist(), float(strengths[levels].sum() / strengths.sum())


def _sticks(model: Model) -> tuple[Reals, Reals]:
    """Energies and their shares of the absorption without noise. Lanczos's keep the spectrum's moments."""
    assert model.dipoles is not None
    hamiltonian, energies, strengths = model.sparse(model.hamiltonian), [], []
    for share, state in zip(*_axes(model.dipoles), strict=True):
        basis = state[None] + 0j
        while len(basis) < _MOST_STICKS:
            new = product = hamiltonian @ basis[-1]
            for _ in range(2):  # once leaves a rounding error that grows
                new = new - (basis @ new.conj()).conj() @ basis
            if np.linalg.norm(new) <= 1e-12 * np.linalg.norm(product):
                break
            basis = np.vstack([basis, new / np.linalg.norm(new)])
        values, vectors = np.linalg.eigh(basis.conj() @ (hamiltonian @ basis.T))
        energies.append(values)
        strengths.append(share * abs(vectors[0]) ** 2)
    return np.concatenate(energies), np.concatenate(strengths)


def _centre(model: Model) -> float:
    """The mean energy of the levels that absorb. A sink far below them would put Ē out of their range."""
    assert model.dipoles is not None
    return float(diagonal(model.hamiltonian)[model.dipoles.any(axis=1)].mean())


def _axes(dipoles: Reals) -> tuple[Reals, Reals]:
    """Each principal axis's share of the absorption, and the state that light along it excites."""
    states, strengths, _ = np.linalg.svd(dipoles / np.abs(dipoles).max(), full_matrices=False)
    shares = strengths**2 / np.sum(strengths**2)
    return shares[shares > 1e-12], states.T[shares > 1e-12]


def _observables(bright: np.ndarray) -> dict[str, Any]:
    """From one bright state for each ground level."""
    added, size = bright.shape
    axes, levels = np.nonzero(bright)
    lowering = from_entries(size + added, size + axes, levels, bright[axes, levels])
    return {"real": frozen(lowering + adjoint(lowering)), "imag": frozen(1j * (adjoint(lowering) - lowering))}
