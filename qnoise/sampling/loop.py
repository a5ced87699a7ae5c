"""The loop that turns an experiment into a result."""

import math
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from copy import copy
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from qnoise.ir.program import describe
from qnoise.lanes import cores
from qnoise.results.build import Interrupted, announced, build_result
from qnoise.results.error_bars import Randomness
from qnoise.results.result import Result
from qnoise.results.statistics import Statistics
from qnoise.sampling.experiment import Experiment
from qnoise.sampling.folder import RunFolder
from qnoise.sampling.forecast import forecast
from qnoise.sampling.progress import Progress
from qnoise.sampling.workers import Workers, open_workers
from qnoise.settings import number_in
from qnoise.stages import stage

_FEWEST_TRAJECTORIES = 256
_FEWEST_UNITS = 16
_NOTABLE_TRUNCATION = 1e-6


@dataclass(frozen=True)
class Loop:
    workers: Workers
    progress: Progress
    cores: int
    _said: set[str] = field(default_factory=set)

    def run(self, experiment: Experiment, folder: RunFolder | None, points: int = 0) -> Result:
        """In a sweep, `points` counts this run and those after it."""
        batches, target = experiment.batches, experiment.settings.target_error
        statistics = (folder and folder.restore()) or Statistics(batches.group, batches.keep)
        self._foretell(experiment, statistics.count, points)
        if folder:
            folder.begin(experiment)
        # Only whole batches are checkpointed. A longer run then cuts its trajectories at the same places.
        whole = statistics
        interrupted, randomness = False, _randomness(experiment)
        try:
            with (
                self.progress.counting("Trajectories", statistics.count),
                closing(self.workers(batches, statistics.count)) as computed,
            ):
                while statistics.count < (
                    goal := min(_needed(statistics, randomness, target), batches.total)
                ):
                    self.progress.update(statistics.count, goal)
                    batch, merged = next(computed), copy(statistics)
                    merged.merge(batch)
                    statistics = merged  # in one step, so that Ctrl-C never meets a half-made merge
                    if batch.count == batches.size:
                        whole = statistics
                        if folder:
                            folder.checkpoint(whole, only_if_due=True)
        except KeyboardInterrupt:
            interrupted = True
        finally:
            if folder and whole.count:
                folder.checkpoint(whole)
        if not statistics.count:
            raise Interrupted(None)

        save = partial(folder.conclude, plotted=False) if folder else None
        result = None
        try:
            result = _result(experiment, statistics, randomness, interrupted, save)
            if interrupted:
                raise Interrupted(result)
            if folder:
                folder.conclude(result, plotted=not points)
            return result
        except KeyboardInterrupt as interruption:
            result = getattr(interruption, "result", result)
            if save and result:
                save(result)
            raise Interrupted(result) from None

    def finish(self, folder: RunFolder, points: int = 0, superoperator: Any = None) -> Result:
        """Whatever is left to do in a run folder."""
        if folder.finished:
            return announced(Result.load(folder.path))
        with stage("Opening the run"):
            experiment = folder.prepare(superoperator)
        return self.run(experiment, folder, points)

    def _foretell(self, experiment: Experiment, done: int, points: int) -> None:
        """A sweep says each kind of thing once."""
        if self.progress.shown:
            for kind, line in forecast(experiment, done, self.cores, points or 1):
                if kind not in self._said:
                    self._said.add(kind)
                    self.progress.say(line)


@contextmanager
def open_loop(workers: int | None, scheduler: Any, display: Progress) -> Iterator[Loop]:
    with open_workers(workers, scheduler) as pool:
        yield Loop(pool, display, min(number_in(workers) or cores(), cores()))


def _randomness(experiment: Experiment) -> Randomness:
    settings, program = experiment.settings, experiment.program
    return Randomness(
        experiment.model,
        settings.shots,
        is_random=experiment.batches.engine.is_random,
        flips=bool(program and program.formula == "flips"),
        samples_jumps=getattr(experiment.batches.engine, "samples_resets", False),
        samples_states=settings.method != "sle",
    )


def _largest_error(statistics: Statistics, randomness: Randomness) -> float:
    return float(max(statistics.stderr.max(), randomness.error_bars(statistics).stderr.max()))


def _needed(statistics: Statistics, randomness: Randomness, target: float | None) -> int:
    """How many trajectories the target seems to need.

    A small sample can miss rare events altogether and show no error. One that is at least 1/target
    long has missed only those that are too rare to move the mean by more than about the target.
    """
    if target is None:
        return 2**62
    fewest = max(_FEWEST_TRAJECTORIES, _FEWEST_UNITS * statistics.group, 1 / max(target, 1e-15))
    if statistics.moments.size < 2:
        return math.ceil(fewest)
    shortfall = min(_largest_error(statistics, randomness) / target, 1e9) ** 2
    return math.ceil(max(fewest, statistics.count * shortfall))


def _result(
    experiment: Experiment,
    statistics: Statistics,
    randomness: Randomness,
    interrupted: bool,
    save: Callable[[Result], None] | None,
) -> Result:
    settings, solver, program = experiment.settings, experiment.solver, experiment.program
    target, count, notes = settings.target_error, statistics.count, list(experiment.notes)
    if interrupted:
        stopped = "interrupted"
        notes.append(f"Interrupted after {count:,} trajectories; this result holds those.")
    elif target is None:
        stopped = "trajectories"
    elif count >= _needed(statistics, randomness, target):
        stopped = "target-error"
    else:
        stopped = "cap"
        notes.append(
            f"Stopped at the cap of {count:,} trajectories, with standard errors up to "
            f"{_largest_error(statistics, randomness):.2g}. To be sure of the target error of {target:g}, "
            f"raise --trajectories to about {_needed(statistics, randomness, target):,}."
        )
    details: dict[str, object] = {"stopped": stopped}
    if solver:
        details["solver"] = {"scheme": solver.scheme, "step": solver.step}
        if experiment.has_superoperator:
            details["superoperator"] = "The run had a superoperator that its model does not hold."
    truncation = statistics.maxima.get("truncation", 0.0)
    if truncation > _NOTABLE_TRUNCATION:
        notes.append(
            f"The matrix product state of the first trajectory discarded a weight of {truncation:.2g}, "
            "which the error bars leave out. Raise --bond-dimension until the result stops changing."
        )
    return build_result(
        experiment.model,
        settings,
        statistics,
        compiled=describe(program) if program else None,
        bias=experiment.bias,
        raw=statistics.raw,
        details=details,
        notes=notes,
        randomness=randomness,
        save=save,
        basis=reader.plain.basis if (reader := experiment.batches.reader) else None,
    )
