"""The loop that turns an experiment into a result."""

import math
from contextlib import closing
from copy import copy

from qnoise.results.build import build_result, describe
from qnoise.results.result import Result
from qnoise.results.statistics import Statistics
from qnoise.running.experiment import Experiment
from qnoise.running.folder import RunFolder
from qnoise.running.progress import Progress
from qnoise.running.workers import Workers

_FEWEST_TRAJECTORIES = 256
_FEWEST_UNITS = 16
_NATIVE_QUBITS = 24


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `result` holds what was done, if anything was."""

    def __init__(self, result: Result | None) -> None:
        super().__init__()
        self.result = result


def carry_out(
    experiment: Experiment, workers: Workers, progress: Progress, folder: RunFolder | None, title: str = ""
) -> Result:
    batches, target = experiment.batches, experiment.settings.target_error
    statistics = (folder and folder.restore()) or Statistics(batches.group, batches.keep)
    # Only whole batches are checkpointed. A longer run then cuts its trajectories at the same places.
    whole = statistics
    progress.stage(title or "Trajectories", statistics.count, _advice(experiment))
    try:
        with closing(workers(batches, statistics.count)) as computed:
            while statistics.count < batches.total and not _meets(statistics, target):
                merged = copy(statistics)
                merged.merge(next(computed))
                statistics = merged  # in one step, so that Ctrl-C never meets a half-made merge
                if statistics.count % batches.size == 0:
                    whole = statistics
                    if folder:
                        folder.checkpoint(whole, only_if_due=True)
                progress.update(statistics.count, min(_expected(statistics, target), batches.total))
    except KeyboardInterrupt:
        interrupted = True
    else:
        interrupted = False
    finally:
        if folder and whole.count:
            folder.checkpoint(whole)
    if not statistics.count:
        raise Interrupted(None)

    progress.stage("Finishing")
    result = _result(experiment, statistics, interrupted)
    if folder:
        folder.conclude(result)
    if interrupted:
        raise Interrupted(result)
    return result


def _expected(statistics: Statistics, target: float | None) -> int:
    """How many trajectories the target seems to need.

    A small sample can miss rare events altogether and show no error. One that is at least 1/target
    long has missed only those that are too rare to move the mean by more than about the target.
    """
    if target is None:
        return 2**62
    fewest = max(_FEWEST_TRAJECTORIES, _FEWEST_UNITS * statistics.group, 1 / max(target, 1e-15))
    if statistics.moments.size < 2:
        return math.ceil(fewest)
    shortfall = min(float(statistics.stderr.max()) / target, 1e9) ** 2
    return math.ceil(max(fewest, statistics.count * shortfall))


def _meets(statistics: Statistics, target: float | None) -> bool:
    return statistics.count >= _expected(statistics, target)


def _advice(experiment: Experiment) -> str:
    settings, program = experiment.settings, experiment.program
    plain_aer = settings.engine == "aer" and settings.aer_method != "mps" and not settings.bond_dimension
    if plain_aer and program and program.qubits <= _NATIVE_QUBITS:
        return "This will take a while. --backend native runs the same circuits much faster."
    return ""


def _result(experiment: Experiment, statistics: Statistics, interrupted: bool) -> Result:
    settings, engine, program = experiment.settings, experiment.batches.engine, experiment.program
    target, count, notes = settings.target_error, statistics.count, []
    if interrupted:
        stopped = "interrupted"
        notes.append(f"Interrupted after {count:,} trajectories; this result holds those.")
    elif target is None:
        stopped = "trajectories"
    elif _meets(statistics, target):
        stopped = "target-error"
    else:
        stopped = "cap"
        notes.append(
            f"Stopped at the cap of {count:,} trajectories, with standard errors up to "
            f"{statistics.stderr.max():.2g}. To be sure of the target error of {target:g}, "
            f"raise --trajectories to about {_expected(statistics, target):,}."
        )
    details: dict[str, object] = {"stopped": stopped}
    if program is None:
        details["solver"] = {"scheme": engine.scheme, "step": engine.step}  # type: ignore[attr-defined]
        notes += engine.notes(statistics.averages, count)  # type: ignore[attr-defined]
    truncation = statistics.maxima.get("truncation", 0.0)
    if truncation > 1e-6:
        notes.append(
            f"The matrix product state discarded a weight of up to {truncation:.2g}, which the error bars "
            "leave out. Raise --bond-dimension until the result stops changing."
        )
    return build_result(
        experiment.model,
        settings,
        statistics,
        compiled=describe(program) if program else None,
        bias=experiment.bias,
        details=details,
        notes=notes,
    )
