"""The folder of a simulator run: run.json says what it is, checkpoint.npz how far it has come."""

import io
import time
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import qnoise
from qnoise.arrays import Reals
from qnoise.errors import InputError, RunError
from qnoise.results import files
from qnoise.results.result import Result, write_result
from qnoise.results.statistics import Statistics
from qnoise.running.experiment import Experiment
from qnoise.settings import Settings

_CHECKPOINT_SECONDS = 1.0
_CHECKPOINT_SHARE = 0.02


@dataclass
class RunFolder:
    """A folder that the caller has locked."""

    path: Path
    record: dict[str, Any]
    _due: float = 0.0

    @classmethod
    def begin(cls, path: Path, experiment: Experiment, earlier: "RunFolder | None" = None) -> "RunFolder":
        """Record an experiment, which must be the same as any earlier one that it continues."""
        probe = _probe(experiment)
        if earlier:
            earlier._check_same(experiment, probe)
        record = {
            "format": files.FORMAT,
            "kind": "simulator",
            "version": qnoise.__version__,
            "finished": False,
            "settings": experiment.settings.to_dict(),
            "total": experiment.batches.total,
            "fingerprint": experiment.model.fingerprint,
            "probe": probe,
            "model": experiment.model.to_dict(),
        }
        files.write_json(path / "run.json", record)
        return cls(path, record)

    @classmethod
    def open(cls, path: Path) -> "RunFolder":
        return cls(path, files.read_stored(path / "run.json"))

    @property
    def settings(self) -> Settings:
        with files.reading(self.path / "run.json"):
            return Settings.from_dict(self.record["settings"])

    def restore(self) -> Statistics | None:
        path = self.path / "checkpoint.npz"
        if not path.exists():
            return None
        try:
            with np.load(path, allow_pickle=False) as arrays:
                return Statistics.from_arrays(arrays)
        except (OSError, EOFError, ValueError, KeyError, zipfile.BadZipFile) as error:
            raise InputError(f"{path} is damaged. Delete it, and `qnoise resume` starts afresh.") from error

    def checkpoint(self, statistics: Statistics, *, only_if_due: bool = False) -> None:
        began = time.monotonic()
        if only_if_due and began < self._due:
            return
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **statistics.to_arrays())
        files.write_atomic(self.path / "checkpoint.npz", content.getvalue())
        ended = time.monotonic()
        self._due = ended + max(_CHECKPOINT_SECONDS, (ended - began) / _CHECKPOINT_SHARE)

    def conclude(self, result: Result) -> None:
        write_result(result, self.path)
        self.record["finished"] = result.details["stopped"] != "interrupted"
        files.write_json(self.path / "run.json", self.record)

    def _check_same(self, experiment: Experiment, probe: Reals) -> None:
        with files.reading(self.path / "run.json"):
            stored, version = np.array(self.record["probe"], dtype=float), self.record["version"]
        if stored.shape != probe.shape or not np.allclose(stored, probe, rtol=1e-7, atol=1e-7):
            raise RunError(
                f"Cannot continue {self.path}: its first trajectory now comes out differently, and two "
                f"experiments must not be merged. Use qnoise {version} and the same inputs, or run afresh."
            )


def _probe(experiment: Experiment) -> Reals:
    """The end of trajectory 0, which changes with the model, the step, the formula and the generator."""
    return experiment.batches.engine.sample(0, 1, 1).values[-4:, :64, 0]


def simulator_status(path: Path) -> dict[str, Any]:
    """How far the run in this folder has come. It may still be running."""
    folder = RunFolder.open(path)
    with files.reading(path / "run.json"):
        finished, total = folder.record["finished"], folder.record["total"]
    if finished and (path / "result.json").exists():
        done = Result.load(path).trajectories
    else:
        statistics = folder.restore()
        done = statistics.count if statistics else 0
    return {"kind": "simulator", "finished": finished, "trajectories": done, "planned": total}
