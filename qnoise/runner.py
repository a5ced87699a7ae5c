"""The entry points that join models, programs, engines and results."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from qnoise.errors import InputError
from qnoise.model import Model
from qnoise.results import files
from qnoise.results.build import reference_result
from qnoise.results.result import Result
from qnoise.results.tomography import measured_model
from qnoise.running.experiment import ModelLike, as_model, prepare
from qnoise.running.folder import RunFolder, simulator_status
from qnoise.running.loop import carry_out
from qnoise.running.progress import Progress
from qnoise.running.workers import open_workers
from qnoise.settings import Options, Settings, flag, read_options

if TYPE_CHECKING:
    from qnoise.compiler.program import Program

Confirm = Callable[[dict[str, Any]], bool]


def run(
    model: ModelLike,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    yes: bool | Confirm = False,
    wait: bool = True,
    superoperator: Any = None,
    **settings: Unpack[Options],
) -> Result:
    """Average ⟨ψ(t)|O|ψ(t)⟩ over trajectories of H + Σ Z_k(t) R_k, and compare with the exact curve.

    `model` is a Model, a model file or an example's name. `settings` are the flags of `qnoise run`
    with underscores: backend, method, trajectories, shots, seed, tolerance or step, sampling,
    target_error and so on. `backend` may be any Qiskit BackendV2. The result depends on nothing else.

    `out` is a folder for checkpoints and the result. `workers` is a number of local cores, and
    `scheduler` a Dask address or Client. On a device, `yes` accepts the cost unasked, and `wait=False`
    returns None once the jobs are submitted; `resume` then fetches the result. `superoperator` adds
    a term of your own to method="sle"; it is no part of the model, so no reference is shown.
    """
    chosen, backend = read_options(settings)
    model = as_model(model)
    folder = None if out is None else Path(out)
    if overwrite and folder is None:
        raise InputError("--overwrite applies only to --out. Name the folder, or leave it out.")
    if superoperator is not None:
        if chosen.method != "sle":
            raise InputError('superoperator applies only to method="sle". Use that, or leave it out.')
        chosen = replace(chosen, reference=False)
    if chosen.engine == "device":
        from qnoise import hardware

        refuse_given("a device", workers=workers, scheduler=scheduler)
        with Progress(progress) as display:
            return hardware.run_on_device(
                model, chosen, backend, folder, overwrite=overwrite, **_device_options(yes, wait, display)
            )
    refuse_given("a simulator", no_wait=not wait)
    if folder:
        files.check_folder(folder, overwrite)
    with ExitStack() as stack:
        display = stack.enter_context(Progress(progress))
        pool = stack.enter_context(open_workers(workers, scheduler, threaded=chosen.engine == "native"))
        display.stage("Compiling")
        experiment = prepare(model, chosen, superoperator)
        journal = None
        if folder:
            stack.enter_context(files.claim_folder(folder, overwrite))
            journal = RunFolder.begin(folder, experiment)
        return carry_out(experiment, pool, display, journal)


def resume(
    folder: str | Path,
    *,
    trajectories: int | None = None,
    target_error: float | None = None,
    max_qpu_seconds: float | None = None,
    model: Model | None = None,
    superoperator: Any = None,
    backend: Any = None,
    workers: int | None = None,
    scheduler: Any = None,
    progress: bool = True,
    yes: bool | Confirm = False,
    wait: bool = True,
) -> Result:
    """Finish the run in a folder, or extend it to `trajectories` in all or to a `target_error`.

    The result is that of a run that was never interrupted. A folder cannot store Python objects,
    so pass again a `model` that holds functions, a `superoperator`, or a `backend` that is a BackendV2.
    """
    path = Path(folder)
    if RunFolder.open(path).record.get("kind") == "device":
        from qnoise import hardware

        refuse_given("a device run", trajectories=trajectories, target_error=target_error, model=model)
        refuse_given("a device run", workers=workers, scheduler=scheduler, superoperator=superoperator)
        with Progress(progress) as display:
            return hardware.resume(
                path, backend=backend, max_qpu_seconds=max_qpu_seconds, **_device_options(yes, wait, display)
            )
    refuse_given(
        "resuming a simulator run", backend=backend, max_qpu_seconds=max_qpu_seconds, no_wait=not wait
    )
    with files.lock_folder(path), Progress(progress) as display:
        earlier = RunFolder.open(path)
        settings = earlier.settings
        if trajectories is not None or target_error is not None:
            settings = _extended(path, settings, trajectories, target_error)
        elif earlier.record.get("finished") and (path / "result.json").exists():
            return Result.load(path)
        with open_workers(workers, scheduler, threaded=settings.engine == "native") as pool:
            display.stage("Compiling")
            experiment = prepare(_stored_model(earlier, model), settings, superoperator)
            return carry_out(experiment, pool, display, RunFolder.begin(path, experiment, earlier))


def solve(model: ModelLike, method: str = "auto", *, density: bool = False) -> Result:
    """The mean from a master equation, without sampling: lindblad, hierarchy, redfield or tcl2.

    "auto" picks one that is exact for the model's noise. The standard errors are zero.
    """
    return reference_result(as_model(model), method, density)


def compile(model: ModelLike, **settings: Unpack[Options]) -> "Program":
    """The parameterised circuits that `run` would execute with these settings.

    The settings that decide them are tolerance or step, encoding, formula, repetitions,
    optimize, density and a device as backend.
    """
    shaping = {"tolerance", "step", "encoding", "formula", "repetitions", "optimize", "density", "backend"}
    chosen, backend = read_options(settings)
    refuse_given("compiling", **{name: True for name in settings if name not in shaping})
    return compile_for(as_model(model), chosen, backend)


def estimate(model: ModelLike, **settings: Unpack[Options]) -> dict[str, Any]:
    """The gates, executions, jobs and QPU seconds that `run` would need with these settings."""
    from qnoise import hardware

    return hardware.estimate(as_model(model), *read_options(settings))


def compile_for(model: Model, settings: Settings, backend: Any) -> "Program":
    from qnoise.compiler import compile_model

    device = None
    if settings.engine == "device":
        from qnoise import hardware

        device = hardware.open_backend(backend)
    return compile_model(
        measured_model(model, settings.density), **settings.compiler_options(), device=device
    )


def refuse_given(where: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None and value is not False:
            raise InputError(f"{flag(name)} does not apply to {where}. Leave it out.")


def _device_options(yes: bool | Confirm, wait: bool, display: Progress) -> dict[str, Any]:
    from qnoise import hardware

    started = False

    def update(done: int, total: int) -> None:
        # The bar starts late, so that it does not draw over the question about the cost.
        nonlocal started
        if not started:
            started = True
            display.stage("Jobs", done)
        display.update(done, total)

    return {"wait": wait, "confirm": yes if callable(yes) else hardware.approval(yes), "progress": update}


def _extended(
    path: Path, settings: Settings, trajectories: int | None, target_error: float | None
) -> Settings:
    settings = replace(settings, trajectories=trajectories, target_error=target_error)
    done = simulator_status(path)["trajectories"]
    if settings.planned + (settings.sobol_points or 1) <= done:
        raise InputError(
            f"--trajectories is {settings.planned:,}, but {path} already holds {done:,}. "
            "Give the new total, not the number to add."
        )
    return settings


def _stored_model(folder: RunFolder, given: Model | None) -> Model:
    with files.reading(folder.path / "run.json"):
        if given is None:
            return Model.from_dict(folder.record["model"])
        if given.fingerprint != folder.record["fingerprint"]:
            raise InputError(f"This model is not the one that was run in {folder.path}. Pass that one.")
    return given
