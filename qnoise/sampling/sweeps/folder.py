"""The folder of a sweep: run.json lists its points, and each point has a folder of its own."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from qnoise.model import Model
from qnoise.results import files
from qnoise.results.build import announced, reference_result
from qnoise.results.result import Result, write_result
from qnoise.sampling.folder import RunFolder, simulator_status
from qnoise.settings import RULES, Settings

POINT_FOLDERS = "point-[0-9][0-9][0-9][0-9]"
_TO_SOLVE = "reference.json"


class Exact(NamedTuple):
    """The settings of a point that samples nothing."""

    method: str
    density: bool


class Point(NamedTuple):
    values: dict[str, Any]
    model: Model
    settings: Settings | Exact
    open_backend: bool


@dataclass
class ReferenceFolder:
    """The folder of such a point. reference.json says what to solve, and result.json that it is done."""

    path: Path
    model: Model
    settings: Exact

    @classmethod
    def open(cls, path: Path) -> "ReferenceFolder":
        record = files.read_stored(path / _TO_SOLVE)
        with files.reading(path / _TO_SOLVE):
            return cls(path, Model.from_dict(record["model"]), Exact(**record["settings"]))

    @property
    def finished(self) -> bool:
        return (self.path / "result.json").exists()

    def save(self) -> None:
        record = {"format": files.FORMAT, "settings": self.settings._asdict(), "model": self.model.to_dict()}
        files.write_json(self.path / _TO_SOLVE, record)

    def finish(self) -> Result:
        if self.finished:
            return announced(Result.load(self.path))
        result = reference_result(self.model, *self.settings)
        write_result(result, self.path, plotted=False)
        return result


class SweepFolder(NamedTuple):
    points: list[dict[str, Any]]
    units: dict[str, str]
    runs: list[RunFolder | ReferenceFolder]
    settings: list[str]
    """The names of those that are swept."""

    @classmethod
    def open(cls, folder: Path) -> "SweepFolder":
        record = files.read_stored(folder / "run.json")
        with files.reading(folder / "run.json"):
            points, units = [dict(each) for each in record["points"]], dict(record.get("units", {}))
            settings = list(record.get("settings", points[0].keys() & RULES.keys()))
        paths = (_point_folder(folder, index) for index in range(len(points)))
        runs = [(ReferenceFolder if (path / _TO_SOLVE).exists() else RunFolder).open(path) for path in paths]
        return cls(points, units, runs, settings)

    @classmethod
    def lay_out(
        cls, folder: Path, points: list[Point], units: dict[str, str], swept: list[str]
    ) -> "SweepFolder":
        """The sweep's own run.json comes last, and so marks a whole plan."""
        for earlier in folder.glob(POINT_FOLDERS):
            for name in (*files.OUTPUTS, _TO_SOLVE):
                (earlier / name).unlink(missing_ok=True)
        runs: list[RunFolder | ReferenceFolder] = []
        for index, (_, model, settings, open_backend) in enumerate(points):
            path = _point_folder(folder, index)
            path.mkdir(exist_ok=True)
            if isinstance(settings, Exact):
                runs.append(ReferenceFolder(path, model, settings))
            else:
                runs.append(RunFolder(path, model, settings, open_backend=open_backend))
            runs[-1].save()
        values = [point.values for point in points]
        record = {
            "format": files.FORMAT,
            "kind": "sweep",
            "points": values,
            "units": units,
            "settings": swept,
        }
        files.write_json(folder / "run.json", record)
        return cls(values, units, runs, swept)

    @property
    def sampled(self) -> list[RunFolder]:
        return [each for each in self.runs if isinstance(each, RunFolder)]


def _point_folder(sweep: Path, index: int) -> Path:
    return sweep / f"point-{index:04d}"


def sweep_status(folder: Path) -> dict[str, Any]:
    """How far the sweep in this folder has come. It may still be running."""
    sweep, table = SweepFolder.open(folder), folder / "sweep.json"
    stored = files.read_stored(table) if table.exists() else {}
    with files.reading(table):
        refused = [each for each in stored.get("refused", []) if not sweep.runs[each["index"]].finished]
    counts = [simulator_status(each.path) for each in sweep.sampled]
    return {
        "kind": "sweep",
        "refused": refused,
        "finished": all(each.finished for each in sweep.runs),
        "trajectories": sum(each["trajectories"] for each in counts),
        "planned": sum(each["planned"] for each in counts),
        "points": len(sweep.runs),
        "finished_points": sum(each.finished for each in sweep.runs),
        "units": sweep.units,
    }
