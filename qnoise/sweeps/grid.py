"""Running a sweep. Each point is an ordinary run, with a run folder of its own."""

import itertools
import json
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple, Unpack

import numpy as np

from qnoise.errors import InputError, QnoiseWarning, RunError
from qnoise.model import Model, as_model, load
from qnoise.results import files
from qnoise.results.result import Result
from qnoise.sampling.experiment import prepare
from qnoise.sampling.folder import RunFolder, point_folder
from qnoise.sampling.loop import Interrupted, open_loop
from qnoise.settings import RULES, Options, Settings, read_options
from qnoise.sweeps.outcome import Sweep, label, refusal_sentence, write_sweep

MOST_POINTS = 10_000
MOST_VALUES = 20_000_000

_POINT_FOLDERS = "point-[0-9][0-9][0-9][0-9]"


class _Point(NamedTuple):
    values: dict[str, Any]
    model: Model
    settings: Settings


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

    For a model file or an example, the keys are its dotted keys, such as "noise.0.rate". For a function
    that returns a Model, they are its keywords. A key may also be a setting, such as "step" or "shots".
    A point that cannot be run gets a warning and a place in `Sweep.refused`, and the others still run.

    >>> import qnoise as qn
    >>> rates = qn.sweep("haken-strobl", {"noise.0.rate": [0.1, 1]}, backend="native", progress=False)
    >>> rates.points
    [{'noise.0.rate': 0.1}, {'noise.0.rate': 1}]
    """
    folder = None if out is None else Path(out)
    files.check_out(folder, overwrite)
    for earlier in folder.glob(_POINT_FOLDERS) if folder else ():
        files.check_folder(earlier, overwrite)
    points = _points(model, values, settings)
    chosen = [point.values for point in points]
    with open_loop(workers, scheduler, progress) as loop:

        def unsaved(index: int, title: str) -> Result:
            return loop.run(prepare(points[index].model, points[index].settings), None, title)

        if folder is None:
            return _gathered(chosen, None, unsaved)
        with files.claim_folder(folder, overwrite):
            runs = _lay_out(folder, points)
            return _gathered(chosen, folder, lambda index, title: loop.finish(runs[index], title))


def resume_sweep(
    folder: Path,
    trajectories: int | None,
    target_error: float | None,
    workers: int | None,
    scheduler: Any,
    progress: bool,
) -> Sweep:
    """Finish or extend every point of the sweep in a folder that the caller has locked."""
    with files.reading(folder / "run.json"):
        chosen = [dict(each) for each in files.read_stored(folder / "run.json")["points"]]
    runs = [RunFolder.open(point_folder(folder, index)) for index in range(len(chosen))]
    varies_total = chosen[0].keys() & {"trajectories", "target_error"}
    extended = []
    if trajectories is not None or target_error is not None:
        if varies_total:
            raise InputError("This sweep varies the number of trajectories, so it cannot be extended.")
        extended = runs
    elif not varies_total:
        # Points are saved in order, so after a kill the first has the goal that the others may lack.
        trajectories, target_error = goal = _goal(runs[0])
        extended = [each for each in runs if _goal(each) != goal and each.done() <= runs[0].settings.planned]
    for each in extended:
        each.extend(trajectories, target_error)
    for each in extended:
        each.save()
    with open_loop(workers, scheduler, progress) as loop:
        return _gathered(chosen, folder, lambda index, title: loop.finish(runs[index], title))


def _goal(run: RunFolder) -> tuple[int | None, float | None]:
    return run.settings.trajectories, run.settings.target_error


def _points(model: Any, values: Mapping[str, Iterable[Any]], options: Mapping[str, Any]) -> list[_Point]:
    """Every point, checked before the first one runs."""
    if not (isinstance(values, Mapping) and values):
        raise InputError('There is nothing to sweep. Give values such as {"noise.0.rate": [0.1, 1, 10]}.')
    axes = {key: _axis(key, listed) for key, listed in values.items()}
    count = math.prod(map(len, axes.values()))
    if count > MOST_POINTS:
        raise InputError(
            f"The sweep has {count:,} points, above the limit of {MOST_POINTS:,}. Use fewer values."
        )
    if twice := axes.keys() & options.keys():
        raise InputError(f"{twice.pop()} is both swept and set. Give it in one place.")
    shared = {**options, "seed": Settings(seed=options.get("seed")).seed}  # type: ignore[arg-type]
    points: list[_Point] = []
    size = 0
    for combination in itertools.product(*axes.values()):
        chosen = dict(zip(axes, combination, strict=True))
        with _naming(chosen):
            settings, _ = read_options(shared | {key: chosen[key] for key in chosen if key in RULES})
            varied = _model(model, {key: chosen[key] for key in chosen if key not in RULES})
        if settings.engine == "device":
            raise InputError(f"A sweep runs on simulators, not {settings.backend}. Use aer or native.")
        size += len(varied.times) * len(varied.observables)
        if size > MOST_VALUES:
            raise InputError(
                f"The sweep's table would exceed {MOST_VALUES:,} rows. Use fewer times or values."
            )
        # A value that JSON cannot hold, such as an operator object, is recorded as its text.
        recorded = json.loads(json.dumps(files.jsonable(chosen), default=str))
        points.append(_Point(recorded, varied, settings))
    return points


def _axis(key: str, listed: Any) -> list[Any]:
    if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
        raise InputError(f"{key} has the value {listed!r}; give a list of values.")
    axis = [
        each.item() if isinstance(each, np.generic) else each
        for each in itertools.islice(listed, MOST_POINTS + 1)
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


def _lay_out(folder: Path, points: list[_Point]) -> list[RunFolder]:
    """Give each point a run folder. The sweep's own run.json comes last, and so marks a whole plan."""
    paths = [point_folder(folder, index) for index in range(len(points))]
    runs = [RunFolder(path, point.model, point.settings) for path, point in zip(paths, points, strict=True)]
    for earlier in folder.glob(_POINT_FOLDERS):
        for name in files.OUTPUTS:
            (earlier / name).unlink(missing_ok=True)
    for each in runs:
        each.path.mkdir(exist_ok=True)
        each.save()
    record = {"format": files.FORMAT, "kind": "sweep", "points": [point.values for point in points]}
    files.write_json(folder / "run.json", record)
    return runs


def _gathered(points: list[dict[str, Any]], folder: Path | None, run: Callable[[int, str], Result]) -> Sweep:
    """Run the points in turn. After Ctrl-C, the table holds those that were finished."""
    done: dict[int, Result] = {}
    errors: dict[int, Exception] = {}
    try:
        for index in range(len(points)):
            try:
                done[index] = run(index, f"Point {index + 1} of {len(points)}")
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
    outcome = Sweep([points[index] for index in done], list(done.values()), refused)
    if folder:
        write_sweep(outcome, folder)
    for each in refused:
        warnings.warn(refusal_sentence(each), QnoiseWarning, stacklevel=3)
    if len(done) + len(errors) < len(points):
        raise Interrupted(outcome)
    return outcome


@contextmanager
def _naming(point: Mapping[str, Any], preface: str = "") -> Iterator[None]:
    try:
        yield
    except (InputError, RunError) as error:
        raise type(error)(f"{preface}At {label(point)}: {error}") from error
