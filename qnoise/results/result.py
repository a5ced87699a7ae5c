"""What a run returns."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qnoise.arrays import Complexes, Reals
from qnoise.errors import RunError
from qnoise.results import files
from qnoise.results.absorption import LineShape
from qnoise.results.tomography import LARGEST_DIMENSION
from qnoise.results.verdict import Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from xarray import Dataset

Curves = dict[str, Reals]

# The keys of an observable in result.json, in the order of the columns of populations.csv.
CURVES = (
    "mean",
    "stderr",
    "reference",
    "trajectory_error",
    "shot_error",
    "bias",
    "raw_mean",
    "raw_stderr",
    "bath_error",
)
# Every table has the first four, and the others where the run gave them.
COLUMNS = ("mean", "stderr", "reference", "bias", "raw_mean", "raw_stderr", "bath_error")


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """Ensemble means with their errors. Each curve is a dict from observable to an array over `times`.

    `stderr` is the whole statistical error: the sum in quadrature of `trajectory_error`, `shot_error`
    and, on a device, the error of the readout calibration. The step `bias` and the `bath_error` are
    systematic and apart.

    >>> import qnoise as qn
    >>> result = qn.run("haken-strobl", backend="native", seed=1, progress=False)
    >>> list(result.mean), result.mean["P1"].shape, result.reference_method
    (['P0', 'P1'], (51,), 'lindblad')
    """

    name: str
    times: Reals
    time_unit: str | None
    mean: Curves
    stderr: Curves
    reference: Curves | None = None
    reference_method: str | None = None
    reference_accuracy: float | None = None
    """The absolute error that truncation leaves in the reference; zero if it has converged."""
    verdict: Verdict | None = None
    trajectories: int = 0
    trajectory_error: Curves | None = None
    shot_error: Curves | None = None
    bias: Curves | None = None
    bias_method: str | None = None
    """How the bias was found: "exact", or an estimate such as "tensor-network" or "commutator"."""
    bath_error: Curves | None = None
    """The error that the circuit of a bath leaves in `mean` at any step, unless it could not be measured."""
    raw_mean: Curves | None = None
    """The means before any correction, of a device's errors or of a bath's."""
    raw_stderr: Curves | None = None
    samples: Curves | None = None
    """The first single trajectories, one to a row."""
    density: Complexes | None = None
    """With `density=True`, the mean density matrix, with shape (times, d, d)."""
    states: Complexes | None = None
    """With `states=True`, the state vectors behind `samples`, with shape (kept, times, d).

    They are in the model's own basis, where qubit q is bit q of the index. The global phase of each is
    arbitrary. Those of the linear `sse` are not normalised, and their squared norm is their weight.
    """
    spectrum: LineShape | None = None
    """From `absorption`: the arrays `energy`, `mean`, `stderr` and `reference`, and their `unit`."""
    averages: dict[str, np.ndarray] = field(default_factory=dict)
    """Other means that the method gives, such as the norm."""
    model: dict[str, Any]
    settings: dict[str, Any]
    details: dict[str, Any] = field(default_factory=dict)
    """What the run chose and met: the program, the device, why it stopped."""
    notes: tuple[str, ...] = ()

    @property
    def table(self) -> dict[str, list[Any]]:
        """Columns with a row for each observable and time, ready for `pandas.DataFrame`.

        >>> import qnoise as qn
        >>> list(qn.solve("haken-strobl").table)
        ['time', 'observable', 'mean', 'stderr', 'reference', 'bias']
        """
        table = {
            "time": self.times.tolist() * len(self.mean),
            "observable": [name for name in self.mean for _ in self.times],
        }
        for column in COLUMNS:
            if curves := getattr(self, column):
                table[column] = np.concatenate([curves[name] for name in self.mean]).tolist()
            elif column in COLUMNS[:4]:
                table[column] = [None] * len(table["time"])
        return table

    def to_xarray(self) -> "Dataset":
        """Each curve as a variable over `observable` and `time`, and all else that is an array.

        >>> import qnoise as qn
        >>> qn.solve("haken-strobl").to_xarray()["mean"].sel(observable="P1").shape
        (51,)
        """
        variables: dict[str, Any] = {
            key: (("observable", "time"), [curves[name] for name in self.mean])
            for key in CURVES
            if (curves := getattr(self, key))
        }
        axes: dict[str, Any] = {"observable": (list(self.mean), None), "time": (self.times, self.time_unit)}
        if self.samples:
            singles = [self.samples[name] for name in self.mean]
            variables["samples"] = ("observable", "trajectory", "time"), singles
        if self.density is not None:
            variables["density"] = ("time", "row", "column"), self.density.copy()
        if self.states is not None:
            variables["states"] = ("trajectory", "time", "row"), self.states.copy()
        if line := self.spectrum:
            axes["energy"] = line.energy, line.unit
            for key, curve in zip(("", "_stderr", "_reference"), line[2:], strict=True):
                if curve is not None:
                    variables[f"spectrum{key}"] = "energy", curve.copy()
        return dataset(
            variables,
            axes,
            name=self.name,
            seed=self.settings.get("seed"),
            trajectories=self.trajectories,
            reference_method=self.reference_method,
            verdict=self.verdict and self.verdict.status,
        )

    def plot(
        self,
        observables: Sequence[str] | None = None,
        *,
        kind: str | None = None,
        ax: "Axes | Sequence[Axes | None] | None" = None,
    ) -> "Figure":
        """Single trajectories, the mean with its error band, the reference and the residuals.

        `kind` is "lines" or "map". The default is a site-by-time map for more than eight sites, and after
        `absorption` the line shape. `ax` is an Axes for the means, or a list that also has one for the
        residuals.
        """
        from qnoise.results.panels import new_figure
        from qnoise.results.plot import draw_result

        return draw_result(self, new_figure() if ax is None else ax, observables, kind)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Write result.json, populations.csv and populations.png into the folder.

        States, and a density matrix of more than 32 rows, go into arrays.npz.
        """
        folder = Path(folder)
        with files.saving_into(folder, overwrite, file_names(self)):
            write_result(self, folder)

    @classmethod
    def load(cls, path: str | Path) -> "Result":
        """Read a result.json, or the folder that holds one."""
        path = Path(path) / "result.json" if Path(path).is_dir() else Path(path)
        data = files.read_stored(path)
        with files.reading(path):
            return result_from_dict(data, path.parent)

    def to_dict(self) -> dict[str, Any]:
        """The content of result.json, with that of any arrays.npz in its place."""
        curves = {key: getattr(self, key) for key in (*CURVES, "samples")}
        observables = {
            name: {"reference": None} | {key: curve[name] for key, curve in curves.items() if curve}
            for name in self.mean
        }
        return files.jsonable(
            {
                "format": files.FORMAT,
                "name": self.name,
                "settings": self.settings,
                "trajectories": self.trajectories,
                "reference": self.reference_method,
                "reference_accuracy": self.reference_accuracy,
                "verdict": self.verdict and asdict(self.verdict),
                "bias_method": self.bias_method,
                "details": self.details,
                "notes": self.notes,
                "time_unit": self.time_unit,
                "times": self.times,
                "observables": observables,
                "density": self.density,
                **({} if self.states is None else {"states": self.states}),
                **({"spectrum": self.spectrum._asdict()} if self.spectrum else {}),
                "averages": self.averages,
                "model": self.model,
            }
        )

    def __repr__(self) -> str:
        from qnoise.results.table import as_text, report

        return as_text(report(self))

    def _repr_html_(self) -> str:
        from qnoise.results.table import as_html, report

        return as_html(report(self))


def dataset(variables: dict[str, Any], axes: dict[str, tuple[Any, str | None]], **about: Any) -> "Dataset":
    """`axes` has each dimension's values and unit. Attributes are text, since netCDF 3 cannot hold a seed."""
    try:
        from xarray import Dataset
    except ImportError as error:
        raise RunError(
            'to_xarray needs xarray. Install the extra: pip install ".[xarray]". `table` needs nothing.'
        ) from error
    coordinates = {
        key: (key, values, {"units": unit} if unit else {}) for key, (values, unit) in axes.items()
    }
    return Dataset(
        variables, coordinates, {key: str(each) for key, each in about.items() if each is not None}
    )


def result_from_dict(data: dict[str, Any], folder: Path) -> Result:
    times = np.array(data["times"], dtype=float).reshape(-1)
    observables = data["observables"]

    def curves(key: str, *rows: int) -> Any:
        if all(each.get(key) is None for each in observables.values()) and key not in ("mean", "stderr"):
            return None
        return {name: _array(each[key]).reshape(*rows, len(times)) for name, each in observables.items()}

    def large(key: str) -> Any:
        stored = data.get(key)
        if isinstance(stored, dict) and "array" in stored:
            return files.read_array(folder, stored["array"], stored["checksum"])
        return None if stored is None else _array(stored)

    return Result(
        name=str(data["name"]),
        times=times,
        time_unit=data["time_unit"],
        reference_method=data["reference"],
        reference_accuracy=data.get("reference_accuracy"),
        verdict=data["verdict"] and Verdict(**data["verdict"]),
        trajectories=int(data["trajectories"]),
        bias_method=data["bias_method"],
        samples=curves("samples", -1),
        density=large("density"),
        states=large("states"),
        spectrum=_line_shape(**data["spectrum"]) if data.get("spectrum") else None,
        averages={name: _array(each) for name, each in data["averages"].items()},
        model=data["model"],
        settings=dict(data["settings"]),
        details=dict(data["details"]),
        notes=tuple(map(str, data["notes"])),
        **{key: curves(key) for key in CURVES},
    )


def _line_shape(unit: str | None, energy: Any, mean: Any, stderr: Any, reference: Any) -> LineShape:
    return LineShape(unit, _array(energy), _array(mean), _array(stderr), reference and _array(reference))


def _array(stored: Any) -> np.ndarray:
    if isinstance(stored, dict):
        return _array(stored["real"]) + 1j * _array(stored["imag"])
    return np.array(stored, dtype=float)


def large_arrays(result: Result) -> dict[str, Any]:
    """The fields that JSON would make slow and three times as large."""
    is_large = result.density is not None and result.density.shape[-1] > LARGEST_DIMENSION
    found = {"states": result.states, "density": result.density if is_large else None}
    return {key: array for key, array in found.items() if array is not None}


def stored_forms(results: Sequence[Result], folder: Path) -> tuple[list[dict[str, Any]], dict[Path, bytes]]:
    """Each result's JSON, and the file with the large arrays to which it refers, if there are any."""
    records, arrays = [], {}
    for number, result in enumerate(results):
        large = large_arrays(result)
        density = None if "density" in large else result.density
        record = replace(result, states=None, density=density).to_dict()
        for key, array in large.items():
            name = key if len(results) == 1 else f"{key}{number}"
            arrays[name], record[key] = array, {"array": name, "checksum": files.checksum(array)}
        records.append(record)
    return records, {folder / files.ARRAYS: files.npz_bytes(arrays)} if arrays else {}


def file_names(result: Result) -> tuple[str, ...]:
    spectrum = ("spectrum.csv", "spectrum.png") if result.spectrum else ()
    return (*files.RESULT_FILES, *spectrum, *[files.ARRAYS] * bool(large_arrays(result)))


def write_result(result: Result, folder: Path, *, plotted: bool = True) -> None:
    """Write its files into a folder that the caller has locked. result.json comes last."""
    columns: list[tuple[str, Reals]] = [("t", result.times)]
    for key in CURVES:
        for name, curve in (getattr(result, key) or {}).items():
            columns.append((name if key == "mean" else f"{name}_{key}", curve))
    contents: dict[Path, bytes | str] = {}
    if plotted:
        from qnoise.results.plot import draw_result, picture

        kind = "lines" if result.spectrum else None
        contents[folder / "populations.png"] = picture(partial(draw_result, kind=kind), result)
        if result.spectrum:
            contents[folder / "spectrum.png"] = picture(draw_result, result)
    if line := result.spectrum:
        named = zip(("energy", "absorption", "stderr", "reference"), line[1:], strict=True)
        contents[folder / "spectrum.csv"] = files.csv_text(
            (name, each) for name, each in named if each is not None
        )
    contents[folder / "populations.csv"] = files.csv_text(columns)
    (record,), arrays = stored_forms([result], folder)
    files.write_together({**contents, **arrays, folder / "result.json": files.json_text(record)})
