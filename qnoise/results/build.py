"""From statistics to a Result: the errors told apart, the reference and the verdict."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from qnoise.accuracy.goal import LOOSE_BOUND
from qnoise.arrays import Indices, Reals
from qnoise.errors import warn
from qnoise.ir.program import BathError, Bias, Program
from qnoise.model import MixedState, Model
from qnoise.model.capabilities import passed_over, takes_sobol_points
from qnoise.reference import Reference, ReferenceUnavailable, solve_reference
from qnoise.results.absorption import is_response, line_notes, line_shape
from qnoise.results.error_bars import Randomness
from qnoise.results.result import Curves, Result
from qnoise.results.states import DENSITY, by_tomography, check_density, states_of
from qnoise.results.statistics import Statistics
from qnoise.results.tomography import LARGEST_DIMENSION, density_matrices, measured_model
from qnoise.results.verdict import Evidence, judge
from qnoise.settings import DEFAULT_TOLERANCE, Settings
from qnoise.solvers.weights import weight_doubt
from qnoise.stages import stage

REFERENCE_DUE = "reference_due"
"""In a result's details: the reference was cut short, and is worth another try."""

_EFFORT_WHEN_ASKED = 10
_NOTABLE_ACCURACY, _NOTABLE_WITH_BATHS = 1e-6, 1e-4


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run or a sweep. `result` holds what was done, if anything was."""

    def __init__(self, result: Any) -> None:
        super().__init__()
        self.result = result


@stage("Finishing")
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
    randomness: Randomness | None = None,
    save: Callable[[Result], None] | None = None,
    basis: Indices | None = None,
) -> Result:
    """The result of a run of the `measured_model`. Each note is also a warning.

    `raw` holds the same trajectories without corrections, and `extra_variance` an error common to them all.
    Without `randomness`, the statistics are those of counts from a device. `save` is given the result as it
    is before the reference is begun. Ctrl-C during the reference raises `Interrupted` with that result.
    Any states in the statistics are on these `basis` states of the model.
    """
    own = np.s_[:, : len(model.observables)]
    compiled = dict(compiled or {})
    bath = BathError.from_dict(compiled.pop("bath_error", None)) if model.baths else BathError(None)
    randomness = randomness or _of_counts(model, settings, compiled)
    stderr, events = randomness.error_bars(statistics)
    trajectory_error = np.sqrt((stderr**2 - statistics.shot_error[own] ** 2).clip(0))
    if extra_variance is not None:
        stderr = np.sqrt(stderr**2 + extra_variance[own])
    details = {**({"compiled": compiled} if compiled else {}), **statistics.maxima, **(details or {})}
    if (factor := randomness.correlation_factor(statistics.count)) > 1:
        details["correlated_paths"] = math.sqrt(factor)
    averages = {name: mean for name, mean in statistics.averages.items() if name != DENSITY}
    states: dict[str, Any] = {} if basis is None else states_of(model, basis, statistics)
    if by_tomography(model, settings):
        states["density"] = density_matrices(model, statistics.mean)
    doubt = weight_doubt(averages, model.times, model.start, statistics.count, bias.largest if bias else 0)
    if settings.sampling == "sobol" and not takes_sobol_points(model, settings):
        details["sampled_at_random"] = True
    tolerance = settings.tolerance or DEFAULT_TOLERANCE
    if (
        model.baths
        and bias
        and not settings.step
        and bias.largest > LOOSE_BOUND * tolerance * max(1, abs(statistics.mean).max())
    ):
        notes = [
            *notes,
            "Pilot runs saw no step bias beyond the tolerance, but could bound it only to "
            f"{bias.largest:.2g}. A shorter --step lowers that bound.",
        ]
    if bath.is_extrapolated:
        details["bath_extrapolated"] = True
    known = passed_over(model, settings, samples_jumps=randomness.samples_jumps)
    notes = [*notes, *filter(None, [doubt, bath.warning]), *known, *randomness.notes(statistics)]
    of_baths = None if bath.values is None else bath.values[own]

    recorded = replace(settings, trajectories=statistics.count).with_scramblings_of(statistics.group)
    alone = Result(
        **_identity(model),
        mean=_curves(model, statistics.mean),
        stderr=_curves(model, stderr),
        trajectories=statistics.count,
        trajectory_error=_curves(model, trajectory_error),
        shot_error=_curves(model, statistics.shot_error),
        bias=None if bias is None else _curves(model, bias.values),
        bias_method=None if bias is None else bias.method,
        bath_error=None if of_baths is None else _curves(model, of_baths),
        raw_mean=None if raw is None else _curves(model, raw.mean),
        raw_stderr=None if raw is None else _curves(model, randomness.error_bars(raw).stderr),
        samples=_curves(model, statistics.singles) if statistics.keep else None,
        **states,
        averages=averages,
        settings=recorded.to_dict(),
        details=details,
        notes=tuple(notes),
    )
    if not settings.reference or details.get("stopped") == "interrupted":
        return announced(_with_line_shape(model, alone))

    def unchecked(reason: object, *, due: bool = True) -> Result:
        advice = " `qnoise resume` on the run's folder tries again." * bool(due and save)
        note = f"There is no reference to compare with: {reason}.{advice}"
        marks = {REFERENCE_DUE: True} if due else {}
        return _with_line_shape(model, replace(alone, details={**details, **marks}, notes=(*notes, note)))

    try:
        if save:
            save(unchecked("it was not finished"))
        try:
            reference = solve_reference(model)
        except ReferenceUnavailable as reason:
            return announced(unchecked(reason, due=False))
        except Exception as error:  # Whatever went wrong there, the trajectories are sound.
            failure = (
                "it ran out of memory" if isinstance(error, MemoryError) else f"it failed with {error!r}"
            )
            return announced(unchecked(failure))
    except KeyboardInterrupt:
        raise Interrupted(announced(unchecked("it was interrupted"))) from None

    verdict = None
    if np.isfinite(stderr).all():
        units = statistics.moments.size
        evidence = Evidence(
            mean=statistics.mean[own],
            stderr=stderr,
            units=math.inf if units == 1 else units,
            bounds=randomness.bounds,
            events=events,
            bias=bias and replace(bias, values=bias.values[own]),
            doubt=doubt,
            bath_error=0.0 if of_baths is None else of_baths,
        )
        compared = partial(judge, evidence, reference.values, model.times, list(model.observables))
        verdict, margin = compared(reference.accuracy), reference.revival_margin
        if (
            verdict.status == "differs"
            and margin
            and compared(reference.accuracy + margin).status != "differs"
        ):
            gap = f"{verdict.observable} is off by {verdict.difference:+.3g}"
            verdict = replace(verdict, status="inconclusive", reason=f"{gap}, but {reference.notes[0]}")
    checked = replace(
        alone, **_reference_fields(model, reference), verdict=verdict, notes=(*notes, *reference.notes)
    )
    return announced(_with_line_shape(model, checked))


def _of_counts(model: Model, settings: Settings, compiled: Mapping[str, Any]) -> Randomness:
    # A folder of an earlier release does not say. On a device, jumps are drawn anew in every shot.
    has_noise = bool(model.channels or model.baths) or isinstance(model.initial, MixedState)
    is_random, flips = compiled.get("is_random", has_noise), compiled.get("formula") == "flips"
    return Randomness(model, settings.shots, is_random=is_random, flips=flips, counted=True)


def program_notes(model: Model, settings: Settings, program: Program) -> list[str]:
    """What is known before anything is run."""
    warning = program.bath_error.warning if program.bath_error else None
    return [*filter(None, [warning]), *passed_over(model, settings)]


def reference_result(model: Model, method: str, density: bool) -> Result:
    """A master equation's solution, in the shape of a run."""
    # Every method gives observables, and so a small density matrix.
    is_measured = density and model.dimension <= LARGEST_DIMENSION
    if density:
        check_density(model)
    try:
        reference = solve_reference(
            measured_model(model, is_measured),
            method,
            effort=_EFFORT_WHEN_ASKED,
            density=density and not is_measured,
        )
    except ReferenceUnavailable as reason:
        raise ReferenceUnavailable(f"{reason}. Average trajectories instead, with `qnoise run`.") from None
    notes = list(reference.notes)
    if reference.accuracy > (_NOTABLE_WITH_BATHS if model.baths else _NOTABLE_ACCURACY):
        notes.append(f"the {reference.method} reference could be converged only to {reference.accuracy:.0e}")
    return announced(
        Result(
            **_identity(model),
            mean=_curves(model, reference.values),
            stderr=_curves(model, np.zeros_like(reference.values)),
            **_reference_fields(model, reference),
            density=density_matrices(model, reference.values) if is_measured else reference.density,
            settings={"method": method, "density": density},
            notes=tuple(notes),
        )
    )


def _with_line_shape(model: Model, result: Result) -> Result:
    if is_response(model) and len(result.times) > 1:
        spectrum = line_shape(model, result.mean, result.stderr, result.samples, result.reference)
        notes = (*result.notes, *line_notes(model, result.mean, result.stderr))
        result = replace(result, spectrum=spectrum, notes=notes)
    return result


def _identity(model: Model) -> dict[str, Any]:
    return {"name": model.name, "times": model.times, "time_unit": model.time_unit, "model": model.to_dict()}


def _curves(model: Model, table: Reals) -> Curves:
    return {name: table[:, index].T.copy() for index, name in enumerate(model.observables)}


def announced(result: Result) -> Result:
    """Warn of each of its notes."""
    for note in result.notes:
        warn(note)
    return result


def _reference_fields(model: Model, reference: Reference) -> dict[str, Any]:
    return {
        "reference": _curves(model, reference.values),
        "reference_method": reference.method,
        "reference_accuracy": reference.accuracy,
    }
