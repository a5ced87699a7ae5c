"""What a sweep returns: its results, one tidy table and a plot."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qnoise.results import files
from qnoise.results.result import Result, result_from_dict

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from rich.console import RenderableType

_SHOWN_POINTS = 40
_SHOWN_OBSERVABLES = 4
_COLUMNS = ("mean", "stderr", "reference", "bias")


@dataclass(frozen=True, eq=False, repr=False)
class Sweep:
    """`results[i]` is the run at the parameter values `points[i]`.

    >>> import qnoise as qn
    >>> rates = qn.sweep("haken-strobl", {"noise.0.rate": [0.1, 1]}, backend="native", progress=False)
    >>> len(rates.results), len(rates.table["mean"])  # 2 points, 2 observables and 51 times
    (2, 204)
    """

    points: list[dict[str, Any]]
    results: list[Result]

    @property
    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each point, observable and time, ready for `pandas.DataFrame`."""
        own = ("time", "observable", *_COLUMNS)
        keys = {key: f"set.{key}" if key in own else key for key in self.points[0]}
        table: dict[str, list[Any]] = {name: [] for name in (*keys.values(), *own)}
        for point, result in zip(self.points, self.results, strict=True):
            rows = len(result.times)
            for name in result.mean:
                for key, column in keys.items():
                    table[column] += [point[key]] * rows
                table["time"] += result.times.tolist()
                table["observable"] += [name] * rows
                for column in _COLUMNS:
                    curves = getattr(result, column)
                    table[column] += curves[name].tolist() if curves else [None] * rows
        return table

    def plot(self, observable: str | None = None) -> "Figure":
        """An observable's curves, and its last value against the first parameter.

        The default is the observable whose last value changes most over the sweep.
        """
        from matplotlib import pyplot

        from qnoise.sweeps.plot import draw_sweep

        return draw_sweep(self, pyplot.figure(), observable)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write sweep.json, sweep.csv and sweep.png into the folder."""
        folder = Path(folder)
        with files.saving_into(folder, overwrite, files.SWEEP_FILES):
            write_sweep(self, folder)

    @classmethod
    def load(cls, folder: str | Path) -> "Sweep":
        path = Path(folder) / "sweep.json"
        data = files.read_stored(path)
        with files.reading(path):
            return cls(list(data["points"]), [result_from_dict(each) for each in data["results"]])

    def to_dict(self) -> dict[str, Any]:
        """The content of sweep.json."""
        results = [result.to_dict() for result in self.results]
        return {"format": files.FORMAT, "points": self.points, "results": results}

    def __repr__(self) -> str:
        from qnoise.results.table import as_text

        return as_text(sweep_report(self))

    def _repr_html_(self) -> str:
        from qnoise.results.table import as_html

        return as_html(sweep_report(self))


def label(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{key} = {value_text(value)}" for key, value in point.items())


def value_text(value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def by_response(sweep: Sweep) -> list[str]:
    """The observables that all points share, from the one whose last value changes most."""
    shared = [name for name in sweep.results[0].mean if all(name in each.mean for each in sweep.results)]
    return sorted(shared, key=lambda name: -np.ptp([each.mean[name][-1] for each in sweep.results]).round(9))


def write_sweep(sweep: Sweep, folder: Path) -> None:
    from qnoise.results.plot import picture
    from qnoise.sweeps.plot import draw_sweep

    contents: dict[Path, bytes | str] = {}
    if by_response(sweep):
        contents[folder / "sweep.png"] = picture(draw_sweep, sweep)
    contents[folder / "sweep.csv"] = files.csv_text(sweep.table.items())
    contents[folder / "sweep.json"] = files.json_text(sweep.to_dict())
    files.write_together(contents)


def sweep_report(sweep: Sweep) -> "RenderableType":
    from rich import box
    from rich.console import Group
    from rich.table import Table

    from qnoise.results.table import plain, spaced, with_error

    first = sweep.results[0]
    liveliest = by_response(sweep)[:_SHOWN_OBSERVABLES]
    names = [name for name in first.mean if name in liveliest]
    table = Table(box=box.SIMPLE_HEAD)
    for title in (*sweep.points[0], "t", *names, "reference"):
        table.add_column(plain(title), justify="right", overflow="fold")
    rows = spaced(len(sweep.points), _SHOWN_POINTS)
    for row in rows:
        result = sweep.results[row]
        verdict = "" if result.verdict is None else "agrees" if result.verdict.agrees else "differs"
        cells = [*map(value_text, sweep.points[row].values()), f"{result.times[-1]:g}"]
        cells += [with_error(result.mean[name][-1], result.stderr[name][-1]) for name in names]
        table.add_row(*map(plain, [*cells, verdict]))
    table.caption = (
        f"{len(rows)} of {len(sweep.points):,} points, {len(names)} of {len(first.mean)} observables"
    )
    title = f"{first.name}: {len(sweep.points):,} points at their last time, seed {first.settings['seed']}"
    return Group(plain(title, "bold"), table)
