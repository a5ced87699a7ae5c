"""What a sweep returns: its results, one tidy table and a plot."""

from collections.abc import Mapping
from dataclasses import dataclass, field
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
_REFUSAL = ("index", "point", "reason")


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
    refused: list[dict[str, Any]] = field(default_factory=list)
    """The points that could not be run, each with its `index` in the grid, its `point` and the `reason`."""

    @property
    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each point, observable and time, ready for `pandas.DataFrame`.

        A refused point has one row, with its reason in a column `refused` that only such a sweep has.
        """
        own = ("time", "observable", *_COLUMNS, *["refused"] * bool(self.refused))
        keys = {key: f"set.{key}" if key in own else key for key in self.points[0]}
        table: dict[str, list[Any]] = {name: [] for name in (*keys.values(), *own)}
        for point, result in in_grid_order(self):
            if isinstance(result, str):
                row = {keys[key]: value for key, value in point.items()} | {"refused": result}
                for column, cells in table.items():
                    cells.append(row.get(column))
                continue
            rows = len(result.times)
            for name in result.mean:
                for key, column in keys.items():
                    table[column] += [point[key]] * rows
                table["time"] += result.times.tolist()
                table["observable"] += [name] * rows
                for column in own[2:]:
                    curves = getattr(result, column, None)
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
            results = [result_from_dict(each) for each in data["results"]]
            refused = [{key: each[key] for key in _REFUSAL} for each in data.get("refused", ())]
            return cls(list(data["points"]), results, refused)

    def to_dict(self) -> dict[str, Any]:
        """The content of sweep.json."""
        results = [result.to_dict() for result in self.results]
        return {"format": files.FORMAT, "points": self.points, "refused": self.refused, "results": results}

    def __repr__(self) -> str:
        from qnoise.results.table import as_text

        return as_text(sweep_report(self))

    def _repr_html_(self) -> str:
        from qnoise.results.table import as_html

        return as_html(sweep_report(self))


def in_grid_order(sweep: Sweep) -> list[tuple[dict[str, Any], Result | str]]:
    """Every point, with its result or the reason that it has none."""
    rows: list[tuple[dict[str, Any], Result | str]] = list(zip(sweep.points, sweep.results, strict=True))
    for each in sweep.refused:
        rows.insert(each["index"], (each["point"], each["reason"]))
    return rows


def refusal_sentence(refusal: Mapping[str, Any]) -> str:
    return f"Refused at {label(refusal['point'])}: {refusal['reason']}"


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
    grid = in_grid_order(sweep)
    rows = spaced(len(grid), _SHOWN_POINTS)
    for point, result in (grid[row] for row in rows):
        cells = [plain(value_text(value)) for value in point.values()]
        if isinstance(result, str):
            table.add_row(*cells, *[""] * (1 + len(names)), plain("refused", "red"))
            continue
        ends = [with_error(result.mean[name][-1], result.stderr[name][-1]) for name in names]
        status = result.verdict.status if result.verdict else ""
        table.add_row(*cells, *map(plain, [f"{result.times[-1]:g}", *ends, status]))
    table.caption = f"{len(rows)} of {len(grid):,} points, {len(names)} of {len(first.mean)} observables"
    title = f"{first.name}: {len(grid):,} points at their last time, seed {first.settings['seed']}"
    if sweep.refused:
        title += f"; {len(sweep.refused):,} refused"
    reasons = (plain(refusal_sentence(each), "red") for each in sweep.refused[:_SHOWN_POINTS])
    return Group(plain(title, "bold"), table, *reasons)
