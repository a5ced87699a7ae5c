"""Running a sweep. Each point is an ordinary run, or a reference alone."""

import inspect
import itertools
import json
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Unpack

import numpy as np

from qnoise.errors import InputError, RunError, warn
from qnoise.model import Model, as_model, bare_units, load
from qnoise.model.file import parameter_names
from qnoise.model.model import time_of
from qnoise.physics import limits
from qnoise.reference import METHODS
from qnoise.results import files
from qnoise.results.build import Interrupted, reference_result
from qnoise.results.result import Result
from qnoise.sampling.backends import leaves_backend_open
from qnoise.sampling.experiment import kept_trajectories, prepare
from qnoise.sampling.folder import RunFolder
from qnoise.sampling.loop import Loop, open_loop
from qnoise.sampling.progress import Progress
from qnoise.sampling.sweeps.axes import MOST_POINTS, label, spelled_out
from qnoise.sampling.sweeps.folder import POINT_FOLDERS, Exact, Point, SweepFolder
from qnoise.sampling.sweeps.outcome import MOST_VALUES, Sweep, refusal_sentence, write_sweep
from qnoise.settings import Options, Settings, read_options, refuse_given, setting_named
from qnoise.stages import stage

# A function's keyword that has a default and one of these names has always meant the setting.
_SETTINGS_THAT_OUTRANK_DEFAULTS = frozenset(
    "backend method trajectories shots seed tolerance step encoding formula repetitions optimize scheme "  # noqa: SIM905
    "nonlinear monitor redfield partial_trace dims open_term sampling sobol_points target_error reference "
    "density keep aer_method bond_dimension qpu_budget max_qpu_seconds mitigate readout_correction "
    "post_select dynamical_decoupling twirling coherent_error drift".split()
)
_MOST_AMPLITUDES = 2 * limits.HELD_AMPLITUDES
_UNSAMPLED = "a sweep of the reference, which samples nothing"


def sweep(
    model: str | Path | Model | Callable[..., Model],
    values: Mapping[str, Iterable[Any]],
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    **settings: Unpack[Options],
) -> Sweep:
    """Run a model at every combination of `values`, all with one seed so that differences are smooth.

    For a model file or an example, the keys are its parameters or dotted keys such as "noise.0.rate".
    For a function that returns a Model, they are its keywords. A key may also be a setting, such as
    "step" or "shots". Where a parameter has the same name, the key means the parameter, and
    "settings.step" the setting. A single value in place of a list holds at every point.
    Text may spell a range as NumPy or Python would, with any unit after it: "linspace(0, 1, 11)",
    "geomspace(1, 100, 5) ps", "logspace(-2, 2, 9)" or "range(2, 9)". A sweep has at most 10,000 points.
    With `method="reference"`, or a name that `solve` takes, each point is solved without sampling.
    A point that cannot be run gets a warning and a place in `Sweep.refused`, and the others still run.

    >>> import qnoise as qn
    >>> rates = qn.sweep("haken-strobl", {"noise.0.rate": [0.1, 1]}, backend="native", progress=False)
    >>> rates.points
    [{'noise.0.rate': 0.1}, {'noise.0.rate': 1}]
    """
    folder = None if out is None else Path(out)
    files.check_out(folder, overwrite)
    for earlier in folder.glob(POINT_FOLDERS) if folder else ():
        files.check_folder(earlier, overwrite)
    with Progress(progress) as display:
        with stage("Loading the points"):
            swept = _swept_settings(model, values)
            points = _points(model, values, swept, settings)
            units = _bare_units(model, points, swept)
        if all(isinstance(point.settings, Exact) for point in points):
            refuse_given(_UNSAMPLED, workers=workers, scheduler=scheduler)
        with open_loop(workers, scheduler, display) as loop:

            def unsaved(index: int) -> Result:
                _, varied, chosen, open_backend = points[index]
                if isinstance(chosen, Exact):
                    return reference_result(varied, *chosen)
                return loop.run(prepare(varied, chosen, open_backend=open_backend), None, len(points) - index)

            if folder is None:
                return _gathered([point.values for point in points], units, None, loop, unsaved)
            with files.claim_folder(folder, overwrite):
                with stage("Writing the points' folders"):
                    stored = SweepFolder.lay_out(folder, points, units, list(swept.values()))
                return _finished(stored, folder, loop)


def resume_sweep(
    folder: Path,
    trajectories: int | None,
    target_error: float | None,
    workers: int | None,
    scheduler: Any,
    display: Progress,
) -> Sweep:
    """Finish or extend every point of the sweep in a folder that the caller has locked."""
    with stage("Opening the sweep"):
        stored = SweepFolder.open(folder)
    runs = stored.sampled
    if not runs:
        refuse_given(_UNSAMPLED, trajectories=trajectories, target_error=target_error)
        refuse_given(_UNSAMPLED, workers=workers, scheduler=scheduler)
    varies_total = {"trajectories", "target_error"}.intersection(stored.settings)
    extended = []
    if trajectories is not None or target_error is not None:
        if varies_total:
            raise InputError("This sweep varies the number of trajectories, so it cannot be extended.")
        extended = runs
    elif runs and not varies_total:
        # Points are saved in order, so after a kill the first has the goal that the others may lack.
        trajectories, target_error = goal = _goal(runs[0])
        extended = [each for each in runs if _goal(each) != goal and each.done() <= runs[0].settings.planned]
    for each in extended:
        each.extend(trajectories, target_error)
    for each in extended:
        each.save()
    with open_loop(workers, scheduler, display) as loop:
        return _finished(stored, folder, loop)


def _finished(stored: SweepFolder, folder: Path, loop: Loop) -> Sweep:
    def finish(index: int) -> Result:
        run = stored.runs[index]
        if isinstance(run, RunFolder):
            return loop.finish(run, len(stored.runs) - index)
        return run.finish()

    return _gathered(stored.points, stored.units, folder, loop, finish)


def _goal(run: RunFolder) -> tuple[int | None, float | None]:
    return run.settings.trajectories, run.settings.target_error


def _swept_settings(model: Any, values: Any) -> dict[str, str]:
    """The setting behind each key that means one."""
    if not (isinstance(values, Mapping) and values):
        raise InputError('There is nothing to sweep. Give values such as {"noise.0.rate": [0.1, 1, 10]}.')
    parameters: Collection[str] = ()
    if isinstance(model, str | Path):
        parameters = parameter_names(model)
    elif callable(model):
        keywords = inspect.signature(model).parameters
        parameters = [
            name
            for name, each in keywords.items()
            if each.default is each.empty or name not in _SETTINGS_THAT_OUTRANK_DEFAULTS
        ]
    swept = {key: name for key in values if (name := setting_named(str(key), parameters))}
    if len(set(swept.values())) < len(swept):
        raise InputError("A setting is swept twice, with and without `settings.` in front. Keep one.")
    return swept


def _points(
    model: Any, values: Mapping[str, Iterable[Any]], swept: Mapping[str, str], options: Mapping[str, Any]
) -> list[Point]:
    """Every point, checked before the first one runs."""
    axes = {key: _axis(key, listed) for key, listed in values.items()}
    count = math.prod(map(len, axes.values()))
    if count > MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,} points, above the limit of {MOST_POINTS:,}. Use fewer values."
        )
    if twice := options.keys() & swept.values():
        raise InputError(f"{twice.pop()} is both swept and set. Give it in one place.")
    shared = {**options, "seed": Settings(seed=options.get("seed")).seed}  # type: ignore[arg-type]
    methods = next((axes[key] for key in swept if swept[key] == "method"), [options.get("method")])
    samples = not all(map(_reference_method, methods))
    points: list[Point] = []
    size = amplitudes = 0
    for combination in itertools.product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        with _naming(chosen):
            own = {name: chosen[key] for key, name in swept.items()}
            varied = _model(model, {key: chosen[key] for key in chosen if key not in swept})
            given = {**(shared if samples else options), **own}
            settings = _settings(given | {"step": time_of(varied, given.get("step"), "--step")}, samples)
        if isinstance(settings, Settings) and settings.engine == "device":
            raise InputError(f"A sweep runs on simulators, not {settings.backend}. Use aer or native.")
        open_backend = isinstance(settings, Settings) and leaves_backend_open(settings, {*options, *own})
        size += len(varied.times) * len(varied.observables)
        if size > MOST_VALUES:
            raise InputError(
                f"The sweep's table would exceed {MOST_VALUES:,} rows. Use fewer times or values."
            )
        amplitudes += _amplitudes(varied, settings)
        fix = "Use fewer values or times, or lower --keep."
        limits.require_at_most(
            amplitudes, _MOST_AMPLITUDES, "numbers in the sweep's states and densities", fix
        )
        # A value that JSON cannot hold, such as an operator object, is recorded as its text.
        recorded = json.loads(json.dumps(files.jsonable(chosen), default=str))
        points.append(Point(recorded, varied, settings, open_backend))
    return points


def _amplitudes(model: Model, settings: Settings | Exact) -> int:
    """In a point's states and density matrix. One that has too many is refused alone."""
    rows = model.dimension * settings.density
    if isinstance(settings, Settings) and settings.states:
        rows += min(kept_trajectories(model, settings), settings.planned)
    count = rows * len(model.times) * model.dimension
    return count if count <= _MOST_AMPLITUDES else 0


def _reference_method(method: Any) -> str | None:
    name = str(method).lower()
    return "auto" if name == "reference" else name if name in METHODS else None


def _settings(options: dict[str, Any], samples: bool) -> Settings | Exact:
    """A reference ignores the settings of sampling, but only if some other point `samples`."""
    if not (method := _reference_method(options.get("method"))):
        return read_options(options)[0]
    kept = {key: options[key] for key in options if key != "method" and (key == "density" or not samples)}
    return Exact(method, read_options(kept, ("density",), _UNSAMPLED)[0].density)


def _bare_units(source: Any, points: list[Point], swept: Mapping[str, str]) -> dict[str, str]:
    """The unit of a bare number, for each key that has one."""
    keys, found = points[0].values, {key: points[0].model.time_unit for key in swept if swept[key] == "step"}
    if any(key.lower().partition(".")[0] == "units" for key in keys):
        return {}
    if isinstance(source, str | Path):
        found |= bare_units(source, {key: keys[key] for key in keys if key not in swept})
    return {key: unit for key in keys if (unit := found.get(key))}


def _axis(key: str, listed: Any) -> list[Any]:
    if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
        listed = [listed]
    values = itertools.chain.from_iterable(map(spelled_out, listed))
    axis = [
        each.item() if isinstance(each, np.generic) else each
        for each in itertools.islice(values, MOST_POINTS + 1)
    ]
    if not axis:
        raise InputError(f"{key} has no values. Give at least one.")
    return axis


def _model(source: Any, overrides: dict[str, Any]) -> Model:
    if isinstance(source, str | Path):
        return load(source, overrides)
    if callable(source):
        return as_model(source(**overrides))
    if overrides:
        raise InputError("a Model never changes. Give a model file, or a function that builds the Model.")
    return as_model(source)


def _gathered(
    points: list[dict[str, Any]],
    units: dict[str, str],
    folder: Path | None,
    loop: Loop,
    run: Callable[[int], Result],
) -> Sweep:
    """Run the points in turn. After Ctrl-C, the table holds those that were finished."""
    done: dict[int, Result] = {}
    errors: dict[int, Exception] = {}
    try:
        with loop.progress.counting("Points"):
            for index in range(len(points)):
                loop.progress.update(index, len(points))
                try:
                    done[index] = run(index)
                except (InputError, RunError) as error:
                    if isinstance(error.__cause__, OSError):
                        raise  # a full disk is no fault of one point
                    errors[index] = error.with_traceback(None)
    except KeyboardInterrupt:
        if not done:
            raise Interrupted(None) from None
    if not done:
        with _naming(points[0], "No point could be run. " if len(points) > 1 else ""):
            raise errors[0]
    refused = [{"index": index, "point": points[index], "reason": str(why)} for index, why in errors.items()]
    outcome = Sweep([points[index] for index in done], list(done.values()), refused, units)
    if folder:
        with stage("Writing the sweep"):
            write_sweep(outcome, folder)
    for each in refused:
        warn(refusal_sentence(each, units))
    if len(done) + len(errors) < len(points):
        raise Interrupted(outcome)
    return outcome


@contextmanager
def _naming(point: Mapping[str, Any], preface: str = "") -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"{preface}At {label(point, {})}: {error}") from error
