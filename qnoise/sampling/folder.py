"""The folder of a simulator run: run.json says what it is, plan.zip how it is computed, and checkpoint.npz
how far it has come.
"""

import itertools
import time
import zipfile
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from qnoise.errors import InputError, RunError
from qnoise.model import Model
from qnoise.results import files
from qnoise.results.build import REFERENCE_DUE
from qnoise.results.result import Result, file_names, write_result
from qnoise.results.statistics import Statistics
from qnoise.sampling.experiment import Experiment, prepare
from qnoise.sampling.plan import read_plan, write_plan
from qnoise.sampling.recorded_step import recorded_plans
from qnoise.settings import Settings
from qnoise.stages import stage
from qnoise.version import __version__

PLAN = "plan.zip"
_CHECKPOINT_SECONDS = 1.0
_CHECKPOINT_SHARE = 0.02


@dataclass
class RunFolder:
    """Only the holder of the folder's lock may call what writes."""

    path: Path
    model: Model
    settings: Settings
    finished: bool = False
    probe: np.ndarray | None = None
    """Part of trajectory 0, which changes with the model, the step, the formula and the generator."""
    version: str = __version__
    open_backend: bool = False
    """Whether the backend is still to be chosen, as in a sweep's point that has not begun."""
    _due: float = 0.0

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        record = files.read_stored(path / "run.json")
        with files.reading(path / "run.json"):
            return cls(
                path,
                Model.from_dict(record["model"]),
                Settings.from_dict(record["settings"]),
                finished=record["finished"] and (path / "result.json").exists(),
                probe=None if record["probe"] is None else np.array(record["probe"], dtype=float),
                version=record["version"],
                open_backend=record.get("open_backend", False),
            )

    def save(self) -> None:
        record = {
            "format": files.FORMAT,
            "kind": "simulator",
            "version": self.version,
            "finished": self.finished,
            "settings": self.settings.to_dict(),
            **({"open_backend": True} if self.open_backend else {}),
            "probe": self.probe,
            "model": self.model.to_dict(),
        }
        files.write_json(self.path / "run.json", record)

    def prepare(self, superoperator: Any = None) -> Experiment:
        """The experiment that was begun here, if any was."""
        again = partial(prepare, self.model, self.settings, superoperator)
        if self.probe is None:
            return again(open_backend=self.open_backend)
        if (self.path / PLAN).exists():
            return again(read_plan(self.path / PLAN, self.model))
        details = Result.load(self.path).details if (self.path / "result.json").exists() else {}
        for plan in itertools.chain(
            recorded_plans(self.model, self.settings, details, superoperator), [None]
        ):
            if self._continues(experiment := again(plan)):
                return experiment
        was_chosen = not self.settings.step or (
            self.settings.method == "circuit" and self.settings.formula == "auto"
        )
        if not was_chosen or superoperator is not None or "superoperator" in details:
            return experiment  # The inputs must have changed, so `begin` refuses it.
        note = (
            f"The {self.done():,} trajectories in {self.path} came from steps that this qnoise cannot "
            f"rebuild, so the run has started again from trajectory 0. The earlier files are in "
            f"{self._set_aside()}."
        )
        return replace(experiment, notes=(*experiment.notes, note))

    def begin(self, experiment: Experiment) -> None:
        """Record the experiment, which must be the same as any that was begun here before."""
        is_new = self.probe is None
        if is_new:
            self.probe = _probe(experiment)
        elif not self._continues(experiment):
            raise RunError(
                f"Cannot continue {self.path}: its first trajectory now comes out differently, and two "
                f"experiments must not be merged. Use qnoise {self.version} and the same inputs, or rerun."
            )
        if is_new or not (self.path / PLAN).exists():
            write_plan(self.path / PLAN, experiment.plan, self.model)
        self.settings, self.open_backend = experiment.settings, False
        self.save()

    def _continues(self, experiment: Experiment) -> bool:
        recorded, probe = np.asarray(self.probe), _probe(experiment)
        return recorded.shape == probe.shape and np.allclose(recorded, probe, rtol=1e-7, atol=1e-7)

    def _set_aside(self) -> Path:
        earlier = next(each for n in itertools.count(1) if not (each := self.path / f"earlier-{n}").exists())
        earlier.mkdir()
        names = [
            name
            for name in (*files.RESULT_FILES, files.ARRAYS, "run.json", "checkpoint.npz")
            if (self.path / name).exists()
        ]
        files.write_together({earlier / name: (self.path / name).read_bytes() for name in names})
        (self.path / "checkpoint.npz").unlink(missing_ok=True)
        self.probe, self.version = None, __version__
        self.save()
        return earlier

    def extend(self, trajectories: int | None, target_error: float | None) -> None:
        """Aim at a new total, or at a new error with `trajectories` as its cap."""
        settings = replace(self.settings, trajectories=trajectories, target_error=target_error)
        done = self.done()
        if settings.planned + (settings.sobol_points or 1) <= done:
            raise InputError(
                f"--trajectories is {settings.planned:,}, but {self.path} already holds {done:,}. "
                "Give the new total, not the number to add."
            )
        self.settings, self.finished = settings, False

    def done(self) -> int:
        if self.finished:
            return Result.load(self.path).trajectories
        statistics = self.restore()
        return statistics.count if statistics else 0

    def restore(self) -> Statistics | None:
        path = self.path / "checkpoint.npz"
        if not path.exists():
            return None
        try:
            with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
                return Statistics.from_arrays(arrays)
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged. Delete it, and `qnoise resume` starts afresh.") from error

    def checkpoint(self, statistics: Statistics, *, only_if_due: bool = False) -> None:
        began = time.monotonic()
        if only_if_due and began < self._due:
            return
        files.write_atomic(self.path / "checkpoint.npz", files.npz_bytes(statistics.to_arrays()))
        ended = time.monotonic()
        self._due = ended + max(_CHECKPOINT_SECONDS, (ended - began) / _CHECKPOINT_SHARE)

    def conclude(self, result: Result, *, plotted: bool) -> None:
        with stage("Writing the result"):
            if not plotted:
                for name in file_names(result):
                    if name.endswith(".png"):
                        (self.path / name).unlink(missing_ok=True)  # It shows an earlier result.
            write_result(result, self.path, plotted=plotted)
        self.finished = result.details["stopped"] != "interrupted" and REFERENCE_DUE not in result.details
        self.save()


@stage("Computing the first trajectory")
def _probe(experiment: Experiment) -> np.ndarray:
    first = partial(experiment.batches.engine.sample, 0, 1, 1)
    if not experiment.batches.most_threads:
        return first().values[-4:, :64, 0]
    pool = ThreadPoolExecutor(1)  # The main thread would not hear Ctrl-C inside a kernel.
    try:
        return pool.submit(first).result().values[-4:, :64, 0]
    finally:
        pool.shutdown(wait=False)


def simulator_status(path: Path) -> dict[str, Any]:
    """How far the run in this folder has come. It may still be running."""
    run = RunFolder.open(path)
    done = run.done()
    planned = done if run.finished else run.settings.planned
    return {"kind": "simulator", "finished": run.finished, "trajectories": done, "planned": planned}
