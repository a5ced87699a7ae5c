"""What a sweep returns: its results, one tidy table and a plot."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qnoise.errors import InputError
from qnoise.results import files
from qnoise.results.result import (
    COLUMNS,
    CURVES,
    Result,
    dataset,
    large_arrays,
    result_from_dict,
    stored_forms,
)
from qnoise.sampling.sweeps.axes import Axis, label, quantity

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from rich.console import RenderableType
    from xarray import Dataset

MOST_VALUES = 20_000_000

_SHOWN_POINTS = 40
_SHOWN_COLUMNS = 5  # of keys and observables
_KEYWORDS_OF_SEL = ("method", "tolerance", "drop")  # xarray would not take them for dimensions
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
    units: dict[str, str] = field(default_factory=dict)
    """The unit in which a bare number was read, for each key that has one."""

    @property
    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each point, observable and time, ready for `pandas.DataFrame`.

        A refused point has one row, with its reason in a column `refused` that only such a sweep has.
        The last columns, named KEY.unit, give the unit of each value of the keys in `units`.
        """
        given = (key for key in COLUMNS if key in COLUMNS[:4] or _any_has(self, key))
        own = ("time", "observable", *given, *["refused"] * bool(self.refused))
        keys = _free_names(self, own)
        table: dict[str, list[Any]] = {
            name: [] for name in (*keys.values(), *own, *(f"{key}.unit" for key in self.units))
        }
        for point, result in in_grid_order(self):
            part = {"refused": [result]} if isinstance(result, str) else result.table
            rows = len(next(iter(part.values())))
            same = {keys[key]: value for key, value in point.items()}
            same |= {f"{key}.unit": quantity(point[key], unit)[1] for key, unit in self.units.items()}
            for column, cells in table.items():
                cells += part.get(column) or [same.get(column)] * rows
        return table

    def to_xarray(self) -> "Dataset":
        """Each curve as a variable over the swept keys, `observable` and `time`.

        The times are those of all points together. A curve is NaN where its point lacks the time or was
        refused; a variable `refused` then has the reasons.

        >>> import qnoise as qn
        >>> rates = qn.sweep("haken-strobl", {"noise.0.rate": [0.1, 1]}, method="reference")
        >>> dict(rates.to_xarray().sizes)
        {'noise.0.rate': 2, 'observable': 2, 'time': 51}
        """
        if len({each.time_unit for each in self.results}) > 1:
            raise InputError(f"The points' times are in {time_unit(self)}. Use each result's to_xarray.")
        swept = axes_of(self)
        names = _free_names(self, ("time", "observable", "verdict", "refused", *CURVES, *_KEYWORDS_OF_SEL))
        places = [{value: at for at, value in enumerate(dict.fromkeys(axis.values))} for axis in swept]
        observables = {name: None for each in self.results for name in each.mean}
        rows = {name: row for row, name in enumerate(observables)}
        times = np.unique(np.concatenate([_rounded(each.times) for each in self.results]))
        grid = tuple(map(len, places))
        shape = (*grid, len(rows), len(times))
        if np.prod(shape, dtype=float) > MOST_VALUES:
            raise InputError(f"On common times, a curve would exceed {MOST_VALUES:,} values. Use `table`.")
        curves = {key: np.full(shape, np.nan) for key in CURVES if _any_has(self, key)}
        words = {key: np.full(grid, "", dtype=object) for key in ("verdict", "refused")}
        for index, (_, result) in enumerate(in_grid_order(self)):
            place = tuple(at[axis.values[index]] for at, axis in zip(places, swept, strict=True))
            if isinstance(result, str):
                words["refused"][place] = result
                continue
            words["verdict"][place] = result.verdict.status if result.verdict else ""
            columns = np.searchsorted(times, _rounded(result.times))
            for key, array in curves.items():
                for name, curve in (getattr(result, key) or {}).items():
                    array[place][rows[name], columns] = curve
        axes: dict[str, Any] = {
            names[axis.key]: (list(at), axis.unit) for at, axis in zip(places, swept, strict=True)
        }
        variables = {key: ((*axes, "observable", "time"), array) for key, array in curves.items()}
        variables |= {key: (tuple(axes), array.astype(str)) for key, array in words.items() if array.any()}
        axes |= {"observable": (list(rows), None), "time": (times, time_unit(self))}
        return dataset(variables, axes, name=self.results[0].name, seed=_seed(self))

    def plot(
        self, observable: str | None = None, *, ax: "Axes | Sequence[Axes | None] | None" = None
    ) -> "Figure":
        """An observable's last value against the first parameter, and its curves.

        The default is the observable whose last value changes most over the sweep. `ax` is an Axes for
        the last values, or a list that also has one for the curves; None in it leaves that panel out.
        """
        from qnoise.results.panels import new_figure
        from qnoise.sampling.sweeps.plot import draw_sweep

        return draw_sweep(self, new_figure() if ax is None else ax, observable)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write sweep.json, sweep.csv and sweep.png into the folder."""
        folder = Path(folder)
        arrays = [files.ARRAYS] * any(map(large_arrays, self.results))
        with files.saving_into(folder, overwrite, (*files.SWEEP_FILES, *arrays)):
            write_sweep(self, folder)

    @classmethod
    def load(cls, folder: str | Path) -> "Sweep":
        """Read the sweep.json in a folder."""
        path = Path(folder) / "sweep.json"
        data = files.read_stored(path)
        with files.reading(path):
            results = [result_from_dict(each, path.parent) for each in data["results"]]
            refused = [{key: each[key] for key in _REFUSAL} for each in data.get("refused", ())]
            return cls(list(data["points"]), results, refused, dict(data.get("units", {})))

    def to_dict(self) -> dict[str, Any]:
        """The content of sweep.json."""
        return _record(self, [result.to_dict() for result in self.results])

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


def axes_of(sweep: Sweep) -> list[Axis]:
    """Each key, with its values in the order of the grid."""
    points = [point for point, _ in in_grid_order(sweep)]
    return [Axis.of(key, [point[key] for point in points], sweep.units.get(key)) for key in points[0]]


def time_unit(sweep: Sweep) -> str | None:
    return " or ".join(dict.fromkeys(each.time_unit for each in sweep.results if each.time_unit)) or None


def refusal_sentence(refusal: Mapping[str, Any], units: Mapping[str, str]) -> str:
    return f"Refused at {label(refusal['point'], units)}: {refusal['reason']}"


def responses(sweep: Sweep) -> dict[str, float]:
    """How much the last value changes over the sweep, for each observable that all points share."""
    shared = [name for name in sweep.results[0].mean if all(name in each.mean for each in sweep.results)]
    return {name: np.ptp([each.mean[name][-1] for each in sweep.results]).round(9) for name in shared}


def _any_has(sweep: Sweep, curve: str) -> bool:
    return any(getattr(each, curve) for each in sweep.results)


def _free_names(sweep: Sweep, taken: Collection[str]) -> dict[str, str]:
    return {key: f"set.{key}" if key in taken else key for key in sweep.points[0]}


def _rounded(times: np.ndarray) -> np.ndarray:
    """So that 3 × 0.1 in one point and 0.3 in another are one time."""
    return np.array([float(f"{time:.14g}") for time in times])


def _seed(sweep: Sweep) -> int | None:
    seeds = {each.settings["seed"] for each in sweep.results if "seed" in each.settings}
    return seeds.pop() if len(seeds) == 1 else None


def write_sweep(sweep: Sweep, folder: Path) -> None:
    from qnoise.results.plot import picture
    from qnoise.sampling.sweeps.plot import draw_sweep

    contents: dict[Path, bytes | str] = {}
    if responses(sweep):
        contents[folder / "sweep.png"] = picture(draw_sweep, sweep)
    contents[folder / "sweep.csv"] = files.csv_text(sweep.table.items())
    records, arrays = stored_forms(sweep.results, folder)
    record = _record(sweep, records)
    files.write_together({**contents, **arrays, folder / "sweep.json": files.json_text(record)})


def _record(sweep: Sweep, results: list[dict[str, Any]]) -> dict[str, Any]:
    points = {"points": sweep.points, "units": sweep.units, "refused": sweep.refused}
    return {"format": files.FORMAT, **points, "results": results}


def _largest_error(sweep: Sweep, name: str) -> float:
    return max(np.nan_to_num(result.stderr[name][-1]) for result in sweep.results)


def sweep_report(sweep: Sweep) -> "RenderableType":
    from rich import box
    from rich.console import Group
    from rich.table import Table

    from qnoise.results.table import largest_changes, number, plain, spaced, with_error

    first, axes, unit = sweep.results[0], axes_of(sweep), time_unit(sweep)
    names = largest_changes(responses(sweep), max(_SHOWN_COLUMNS - len(axes), 2))
    table = Table(box=box.SIMPLE_HEAD)
    for title in (*(axis.heading for axis in axes), f"t ({unit})" if unit else "t", *names, "reference"):
        table.add_column(plain(title), justify="right", overflow="fold")
    grid = in_grid_order(sweep)
    rows = spaced(len(grid), _SHOWN_POINTS)
    scales = {name: _largest_error(sweep, name) for name in names}
    for row in rows:
        cells, result = [plain(axis.text(row)) for axis in axes], grid[row][1]
        if isinstance(result, str):
            table.add_row(*cells, *[""] * (1 + len(names)), plain("refused", "red"))
            continue
        if result.trajectories:
            ends = [
                with_error(result.mean[name][-1], result.stderr[name][-1], scales[name]) for name in names
            ]
            status: str = result.verdict.status if result.verdict else ""
        else:
            ends = [number(result.mean[name][-1], 1e-5) for name in names]
            status = f"{result.reference_method}"
        table.add_row(*cells, *map(plain, [f"{result.times[-1]:g}", *ends, status]))
    table.caption = f"{len(rows)} of {len(grid):,} points, {len(names)} of {len(first.mean)} observables"
    title = f"{first.name}: {len(grid):,} points at their last time"
    if (seed := _seed(sweep)) is not None:
        title += f", seed {seed}"
    if sweep.refused:
        title += f"; {len(sweep.refused):,} refused"
    reasons = (plain(refusal_sentence(each, sweep.units), "red") for each in sweep.refused[:_SHOWN_POINTS])
    return Group(plain(title, "bold"), table, *reasons)
