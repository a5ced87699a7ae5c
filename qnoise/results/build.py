"""From statistics to a Result: the errors told apart, the reference and the verdict."""

import math
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from qnoise.arrays import Reals
from qnoise.errors import QnoiseWarning
from qnoise.model import MixedState, Model, PauliSum
from qnoise.noise.recorded import RecordedNoise
from qnoise.reference import Reference, ReferenceUnavailable, solve_reference
from qnoise.results.result import Curves, Result
from qnoise.results.sample import Bias
from qnoise.results.statistics import Statistics
from qnoise.results.tomography import density_matrices, measured_model
from qnoise.results.verdict import Evidence, judge
from qnoise.settings import Settings

_FEW_UNITS = 10
_EFFORT_WHEN_ASKED = 10


def build_result(
    model: Model,
    settings: Settings,
    statistics: Statistics,
    *,
    compiled: Mapping[str, Any] | None = None,
    bias: Bias | None = None,
    raw: Statistics | None = None,
    extra_variance: Reals | None = None,
    details: Mapping[str, Any] | None = None,
    notes: Iterable[str] = (),
) -> Result:
    """The result of a run of `measured_model(model, settings.density)`. Each note is also a warning.

    `raw` holds the same trajectories without corrections, and `extra_variance` an error common to them all.
    """
    notes = list(notes)
    own = np.s_[:, : len(model.observables)]
    stderr = _stderr(model, statistics)
    trajectory_error = np.sqrt((stderr**2 - statistics.shot_error**2).clip(0))
    if extra_variance is not None:
        stderr = np.sqrt(stderr**2 + extra_variance)
    units = statistics.moments.size
    if units < _FEW_UNITS and not _is_deterministic(model):
        kind = "unknown" if units == 1 else "rough"
        notes.append(f"Error bars from {units} independent sample(s) are {kind}. Use more trajectories.")

    recordings = [
        len(each.process.paths) for each in model.channels if isinstance(each.process, RecordedNoise)
    ]
    if recordings and statistics.count > min(recordings):
        notes.append(
            f"{statistics.count:,} trajectories reuse {min(recordings):,} recorded path(s), so the error "
            "bars describe the recording and not the process behind it. Use one trajectory per path."
        )

    reference, verdict = _reference(model, notes) if settings.reference else None, None
    if reference and np.isfinite(stderr).all():
        evidence = Evidence(
            mean=statistics.mean[own],
            stderr=stderr[own],
            units=math.inf if units == 1 else units,
            bounds=observable_bounds(model),
            events=_discrete_events(model, settings, statistics.count, (compiled or {}).get("formula")),
            bias=bias and replace(bias, values=bias.values[own]),
        )
        verdict = judge(evidence, reference.values, model.times, list(model.observables), reference.accuracy)

    recorded = replace(settings, trajectories=statistics.count).with_scramblings_of(statistics.group)
    return announced(
        Result(
            **_identity(model),
            mean=_curves(model, statistics.mean),
            stderr=_curves(model, stderr),
            **_reference_fields(model, reference),
            verdict=verdict,
            trajectories=statistics.count,
            trajectory_error=_curves(model, trajectory_error),
            shot_error=_curves(model, statistics.shot_error),
            bias=None if bias is None else _curves(model, bias.values),
            bias_method=None if bias is None else bias.method,
            raw_mean=None if raw is None else _curves(model, raw.mean),
            raw_stderr=None if raw is None else _curves(model, _stderr(model, raw)),
            samples=_curves(model, statistics.singles) if statistics.keep else None,
            density=density_matrices(model, statistics.mean) if settings.density else None,
            averages=statistics.averages,
            settings=recorded.to_dict(),
            details={**({"compiled": compiled} if compiled else {}), **statistics.maxima, **(details or {})},
            notes=tuple(notes),
        )
    )


def reference_result(model: Model, method: str, density: bool) -> Result:
    """A master equation's solution, in the shape of a run."""
    reference = solve_reference(measured_model(model, density), method, effort=_EFFORT_WHEN_ASKED)
    return announced(
        Result(
            **_identity(model),
            mean=_curves(model, reference.values),
            stderr=_curves(model, np.zeros_like(reference.values)),
            **_reference_fields(model, reference),
            density=density_matrices(model, reference.values) if density else None,
            settings={"method": method, "density": density},
            notes=tuple(reference.notes),
        )
    )


def observable_bounds(model: Model) -> Reals:
    """Limits of each observable's eigenvalues, with shape (2, observables), from Gershgorin's discs."""
    bounds: list[tuple[float, float]] = []
    centre: Any
    radius: Any
    for operator in model.observables.values():
        if isinstance(operator, PauliSum):
            centre = np.real(operator.terms.get((), 0))
            radius = np.sum([abs(weight) for string, weight in operator.terms.items() if string])
        else:
            centre = operator.diagonal().real
            radius = np.abs(operator).sum(axis=1) - np.abs(centre)
        bounds.append((np.min(centre - radius), np.max(centre + radius)))
    return np.array(bounds, dtype=float).T


def _identity(model: Model) -> dict[str, Any]:
    return {"name": model.name, "times": model.times, "time_unit": model.time_unit, "model": model.to_dict()}


def _curves(model: Model, table: Reals) -> Curves:
    return {name: table[:, index].T.copy() for index, name in enumerate(model.observables)}


def announced(result: Result) -> Result:
    """Warn of each of its notes."""
    for note in result.notes:
        warnings.warn(note, QnoiseWarning, stacklevel=2)
    return result


def _reference(model: Model, notes: list[str]) -> Reference | None:
    try:
        reference = solve_reference(model)
    except ReferenceUnavailable as reason:
        notes.append(f"There is no reference to compare with: {reason}.")
        return None
    notes.extend(reference.notes)
    return reference


def _reference_fields(model: Model, reference: Reference | None) -> dict[str, Any]:
    if reference is None:
        return {}
    return {
        "reference": _curves(model, reference.values),
        "reference_method": reference.method,
        "reference_accuracy": reference.accuracy,
    }


def _is_deterministic(model: Model) -> bool:
    return not (model.channels or model.jumps or isinstance(model.initial, MixedState))


def _stderr(model: Model, statistics: Statistics) -> Reals:
    if statistics.moments.size == 1 and _is_deterministic(model):
        return statistics.shot_error
    return statistics.stderr


def _discrete_events(model: Model, settings: Settings, trajectories: int, formula: str | None) -> float:
    """The number of tries that the rarest kind of discrete event has had."""
    kinds = {channel.process.kind for channel in model.channels}
    flips = formula == "flips" or kinds & {"telegraph", "recorded"}
    branches = settings.method != "sle" and (model.jumps or isinstance(model.initial, MixedState))
    if flips or branches:
        return trajectories
    return trajectories * settings.shots if settings.shots else math.inf
