"""The public functions that give a model's circuits, or their cost or their noise, without running them."""

from functools import partial
from pathlib import Path
from typing import Any, Unpack

from qnoise.compiler import Program
from qnoise.errors import InputError
from qnoise.model import Model, ModelLike, as_model
from qnoise.results.tomography import measured_model
from qnoise.sampling.experiment import compile_for, open_stream
from qnoise.sampling.paths import NoisePaths, draw_paths
from qnoise.settings import COMPILING, EXPORTING, Options, Settings, read_options, refuse_given


def compile(model: ModelLike, **settings: Unpack[Options]) -> Program:
    """The parameterised circuits that `run` would execute with these settings.

    The settings that decide them are tolerance or step, encoding, formula, repetitions,
    optimize, density and a device as backend.

    >>> import qnoise as qn
    >>> program = qn.compile("haken-strobl", step=0.1, encoding="one-hot")
    >>> program.qubits, program.steps[-1]
    (2, 50)
    """
    chosen, backend = read_options(settings, only=COMPILING, purpose="compiling")
    return _program(as_model(model), chosen, backend)


def estimate(model: ModelLike, **settings: Unpack[Options]) -> dict[str, Any]:
    """The gates, executions, jobs and QPU seconds that `run` would need with these settings.

    >>> import qnoise as qn
    >>> cost = qn.estimate("haken-strobl", trajectories=100, shots=16)
    >>> cost["circuits"], cost["executions"]
    (51, 81600)
    """
    from qnoise import hardware

    return hardware.estimate(as_model(model), *read_options(settings))


def export(
    model: ModelLike,
    out: str | Path,
    *,
    format: str | None = None,
    parameterized: bool = False,
    overwrite: bool = False,
    progress: bool = True,
    **settings: Unpack[Options],
) -> dict[str, Any]:
    """Write the trajectories that `run` simulates with these settings as OpenQASM; return the manifest.

    There is a file for each trajectory, output time and measurement basis, in `format` "qasm2" (the
    default) or "qasm3". With `parameterized`, trajectories share QASM 3 files and are rows of angles.csv.

    >>> import qnoise as qn
    >>> manifest = qn.export("haken-strobl", "circuits", trajectories=2, step=0.1, progress=False)
    >>> len(manifest["circuits"])  # 2 trajectories at 51 times
    102
    """
    from qnoise.exports.writing import write_export

    chosen, backend = read_options(settings, only=EXPORTING, purpose="an export")
    refuse_given("an export, which needs circuits", method=chosen.method != "circuit")
    model = as_model(model)
    return write_export(
        model,
        chosen,
        partial(_program, model, chosen, backend),
        Path(out),
        format=format,
        parameterized=parameterized,
        overwrite=overwrite,
        progress=progress,
    )


def noise_paths(model: ModelLike, **settings: Unpack[Options]) -> NoisePaths:
    """The paths Z_k(t) that `run` uses with the same settings, one for each of `model.channels`.

    `noise_paths(model, **result.settings)` gives those behind a result. The cells are the run's own:
    a circuit may split a step, or join steps whose noise commutes with all between them. A solver
    such as method="sle" has one cell for each step.

    >>> import qnoise as qn
    >>> paths = qn.noise_paths("haken-strobl", method="sle", step=0.1, trajectories=3, seed=1)
    >>> paths.integrals.shape  # trajectories, channels, cells
    (3, 2, 50)
    """
    chosen, backend = read_options(settings)
    model = as_model(model)
    if chosen.target_error and not chosen.trajectories:
        raise InputError("A target error does not say how many paths are wanted. Give trajectories.")
    stream, total = open_stream(model, chosen)
    if chosen.method == "circuit":
        grid = _program(model, chosen, backend).angle_map.grid
    else:
        from qnoise import solvers

        grid = solvers.prepare(measured_model(model, chosen.density), stream, **chosen.solver_options()).grid
    return draw_paths(model, stream, grid, total)


def _program(model: Model, settings: Settings, backend: Any) -> Program:
    if settings.engine != "device":
        return compile_for(model, settings)
    from qnoise import hardware

    return compile_for(model, settings, hardware.device_cost(backend))
