"""The public functions: the one place that chooses where a job goes."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Unpack

from qnoise.errors import InputError
from qnoise.ir.program import Program
from qnoise.model import Model, ModelLike, as_model
from qnoise.model.model import time_of
from qnoise.results import files
from qnoise.results.absorption import response_model
from qnoise.results.build import reference_result
from qnoise.results.result import Result
from qnoise.results.tomography import measured_model
from qnoise.sampling.backends import leaves_backend_open
from qnoise.sampling.experiment import compile_for, open_stream, prepare, solver_for
from qnoise.sampling.folder import RunFolder
from qnoise.sampling.loop import open_loop
from qnoise.sampling.paths import NoisePaths, draw_paths
from qnoise.sampling.progress import Progress, showing
from qnoise.sampling.sweeps.grid import resume_sweep
from qnoise.settings import COMPILING, EXPORTING, Options, Settings, read_options, refuse_given
from qnoise.stages import stage


def run(
    model: ModelLike,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    yes: bool = False,
    wait: bool = True,
    superoperator: Any = None,
    **settings: Unpack[Options],
) -> Result:
    """Average ⟨ψ(t)|O|ψ(t)⟩ over trajectories of H + Σ Z_k(t) R_k, and compare with the exact curve.

    `model` is a Model, a model file or an example's name. `settings` are the flags of `qnoise run`
    with underscores: backend, method, trajectories, shots, seed, tolerance or step, sampling,
    target_error and so on. `backend` may be any Qiskit BackendV2. Without one, a short run takes Aer and a
    long one the faster of Aer and native. The result depends on nothing else.

    `states=True` gives `Result.states`, the state vectors of the `keep` first trajectories, and
    `density=True` gives `Result.density`, the mean density matrix. Each may hold 2²⁶ numbers, or 1 GiB.
    Shots and devices give no states, and a density matrix of at most 32 rows.

    `out` is a folder for checkpoints and the result. `workers` is a number of local cores, and
    `scheduler` a Dask address or Client. On a device, `yes` accepts the cost unasked, and `wait=False`
    returns None once the jobs are submitted; `resume` then fetches the result. `superoperator` adds
    a term of your own to method="sle"; it is no part of the model, so no reference is shown.

    >>> import qnoise as qn
    >>> result = qn.run("haken-strobl", backend="native", trajectories=2000, seed=1, progress=False)
    >>> print(f"{result.mean['P1'][-1]:.1f}", result.verdict.agrees)
    0.5 True
    """
    model, settings = _with_bare_step(model, settings, progress)
    chosen, backend = read_options(settings)
    folder = None if out is None else Path(out)
    files.check_out(folder, overwrite)
    if superoperator is not None:
        if chosen.method != "sle":
            raise InputError('superoperator applies only to method="sle". Use that, or leave it out.')
        chosen = replace(chosen, reference=False)
    with Progress(progress) as display:
        model = _loaded(model)
        if chosen.engine == "device":
            from qnoise import hardware

            refuse_given("a device", workers=workers, scheduler=scheduler)
            with _on_device(yes, display) as options:
                return hardware.run_on_device(  # type: ignore[return-value]
                    model, chosen, backend, folder, overwrite=overwrite, wait=wait, **options
                )
        refuse_given("a simulator", no_wait=not wait)
        if folder and folder.exists():
            with files.lock_folder(folder):
                pass  # A folder that is in use is refused before the step search.
        with open_loop(workers, scheduler, display) as loop:
            open_backend = leaves_backend_open(chosen, settings)
            experiment = prepare(model, chosen, superoperator, open_backend=open_backend)
            if folder is None:
                return loop.run(experiment, None)
            with files.claim_folder(folder, overwrite):
                return loop.run(experiment, RunFolder(folder, model, chosen))


def resume(
    folder: str | Path,
    *,
    trajectories: int | None = None,
    target_error: float | None = None,
    max_qpu_seconds: float | None = None,
    superoperator: Any = None,
    backend: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    yes: bool = False,
    wait: bool = True,
) -> Any:
    """Finish the run or the sweep in a folder, or extend it to `trajectories` in all or to a `target_error`.

    The Result, or Sweep, is that of one that was never interrupted. A folder cannot store Python objects,
    so pass again any `superoperator`, and a `backend` that was a BackendV2.

    >>> import qnoise as qn
    >>> first = qn.run("haken-strobl", backend="native", trajectories=100, out="dimer", progress=False)
    >>> qn.resume("dimer", trajectories=300, progress=False).trajectories
    300
    """
    path = Path(folder)
    kind = files.read_run(path).get("kind")
    if kind == "device":
        from qnoise import hardware

        refuse_given("a device run", trajectories=trajectories, target_error=target_error)
        refuse_given("a device run", workers=workers, scheduler=scheduler, superoperator=superoperator)
        with Progress(progress) as display, _on_device(yes, display) as options:
            return hardware.resume(
                path, backend=backend, max_qpu_seconds=max_qpu_seconds, wait=wait, **options
            )
    refuse_given(
        "resuming a simulator run", backend=backend, max_qpu_seconds=max_qpu_seconds, no_wait=not wait
    )
    with files.lock_folder(path), Progress(progress) as display:
        if kind == "sweep":
            refuse_given("a sweep", superoperator=superoperator)
            return resume_sweep(path, trajectories, target_error, workers, scheduler, display)
        with stage("Opening the run"):
            earlier = RunFolder.open(path)
        if trajectories is not None or target_error is not None:
            earlier.extend(trajectories, target_error)
        with open_loop(workers, scheduler, display) as loop:
            return loop.finish(earlier, superoperator=superoperator)


def solve(model: ModelLike, method: str = "auto", *, density: bool = False, progress: bool = True) -> Result:
    """The mean from a master equation, without sampling. The standard errors are zero.

    "auto" picks a method that is exact for the model. By name, they are lindblad, hierarchy, cumulant,
    path-average, heom, quadratic and tensor-network, and the approximations redfield and tcl2.
    `density=True` also gives `Result.density`, if times × d² is at most 2²⁶.

    >>> import qnoise as qn
    >>> model = qn.Model("0", jumps=qn.Jump("lower0", rate=1), initial=["1"], times=[0, 1])
    >>> print(qn.solve(model).mean["N0"].round(4))
    [1.     0.3679]
    """
    with Progress(progress):
        return reference_result(_loaded(model), method, density)


@stage("Loading the model")
def _loaded(model: ModelLike) -> Model:
    return as_model(model)


def _with_bare_step(model: ModelLike, settings: Options, progress: bool) -> tuple[ModelLike, Options]:
    """Settings are checked before the model is loaded, unless the step needs the model's units."""
    if not isinstance(settings.get("step"), str):
        return model, settings
    with showing("Loading the model", progress):
        loaded = as_model(model)
    return loaded, {**settings, "step": time_of(loaded, settings["step"], "--step")}


@contextmanager
def _on_device(yes: bool, display: Progress) -> Iterator[dict[str, Any]]:
    """How a device run asks for consent and reports."""
    from qnoise import hardware

    def confirm(found: dict[str, Any]) -> bool:
        with display.paused():
            return hardware.approval(yes, display.shown)(found)

    with stage("On the device"), ExitStack() as stack:
        started = False

        def update(done: int, total: int) -> None:
            # The count starts late, so that its pace leaves out the planning.
            nonlocal started
            if not started:
                started = True
                stack.enter_context(display.counting("Circuits", done))
            display.update(done, total)

        yield {"confirm": confirm, "progress": update}


# Single trajectories, from which the line shape gets its error bars, and the most values that they may hold.
_KEPT, _KEPT_VALUES = 200, 500_000


def absorption(model: ModelLike, **arguments: Any) -> Result:
    """The linear response R(t) = Σ ⟨μ(t)μ(0)⟩ / R(0) over x, y and z, and the line shape.

    The observables "real" and "imag" are R(t), with the mean site energy Ē taken out of H. `spectrum` holds
    I(E) = (1/π) Re ∫ R(t) exp(i(E − Ē)t) dt as `energy`, `mean`, `stderr` and `reference`, in its `unit`.

    Args:
        model: A model of levels with `dipoles`. The ground state is implied, and `initial` and the
            observables are not used. Its evenly spaced times set the resolution and the range.
        arguments: Those of `run`.

    >>> import qnoise as qn
    >>> dipoles, times = [[1, 0, 0], [1, 0, 0]], [t / 4 for t in range(81)]
    >>> model = qn.Model([[9, -1], [-1, 9]], qn.White("sites", rate=0.5), dipoles=dipoles, times=times)
    >>> line = qn.absorption(model, backend="native", seed=1, progress=False).spectrum
    >>> print(f"{line.energy[line.mean.argmax()]:.0f}")  # a J-aggregate absorbs below its sites
    8
    """
    refuse_given("absorption, which evolves a model of its own", states=arguments.get("states"))
    with showing("Loading the model", arguments.get("progress", True)):
        response = response_model(as_model(model))
    if arguments.get("keep") is None:
        arguments["keep"] = min(_KEPT, _KEPT_VALUES // (2 * len(response.times)))
    return run(response, **arguments)


def compile(model: ModelLike, *, progress: bool = True, **settings: Unpack[Options]) -> Program:
    """The parameterised circuits that `run` would execute with these settings.

    The settings that decide them are tolerance or step, encoding, formula, repetitions,
    optimize, density, states and a device as backend.

    >>> import qnoise as qn
    >>> program = qn.compile("haken-strobl", step=0.1, encoding="one-hot")
    >>> program.qubits, program.steps[-1]
    (2, 50)
    """
    model, settings = _with_bare_step(model, settings, progress)
    chosen, backend = read_options(settings, only=(*COMPILING, "states"), purpose="compiling")
    with Progress(progress):
        return _program(_loaded(model), chosen, backend)


def estimate(model: ModelLike, *, progress: bool = True, **settings: Unpack[Options]) -> dict[str, Any]:
    """The gates, executions, jobs and QPU seconds that `run` would need with these settings.

    >>> import qnoise as qn
    >>> cost = qn.estimate("haken-strobl", trajectories=100, shots=16)
    >>> cost["circuits"], cost["executions"]
    (51, 81600)
    """
    from qnoise import hardware

    model, settings = _with_bare_step(model, settings, progress)
    chosen, backend = read_options(settings)
    with showing("Estimating", progress):
        return hardware.estimate(_loaded(model), chosen, backend, leaves_backend_open(chosen, settings))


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
    default) or "qasm3", or in the QASM 3 of "braket" or "cirq". With `parameterized`, trajectories share
    QASM 3 files and are rows of angles.csv.

    >>> import qnoise as qn
    >>> manifest = qn.export("haken-strobl", "circuits", trajectories=2, step=0.1, progress=False)
    >>> len(manifest["circuits"])  # 2 trajectories at 51 times
    102
    """
    from qnoise.exports.writing import write_export

    model, settings = _with_bare_step(model, settings, progress)
    chosen, backend = read_options(settings, only=EXPORTING, purpose="an export")
    refuse_given("an export, which needs circuits", method=chosen.method != "circuit")
    with showing("Exporting", progress):
        model = _loaded(model)
        measured_model(model, chosen.density)  # Counts cannot give a large density matrix.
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
    model, settings = _with_bare_step(model, settings, progress=False)
    chosen, backend = read_options(settings)
    model = as_model(model)
    if chosen.target_error and not chosen.trajectories:
        raise InputError("A target error does not say how many paths are wanted. Give trajectories.")
    stream, total = open_stream(model, chosen)
    if chosen.method == "circuit":
        grid = _program(model, chosen, backend).angle_map.grid
    else:
        grid = solver_for(model, chosen, stream).grid
    return draw_paths(model, stream, grid, total)


def _program(model: Model, settings: Settings, backend: Any) -> Program:
    if settings.engine != "device":
        return compile_for(model, settings)
    from qnoise import hardware

    return compile_for(model, settings, hardware.device_cost(backend))
