"""The entry points that join models, programs, engines and results."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from qnoise.errors import InputError
from qnoise.results import files
from qnoise.results.build import reference_result
from qnoise.results.result import Result
from qnoise.running.experiment import ModelLike, as_model, compile_for, prepare
from qnoise.running.folder import RunFolder
from qnoise.running.loop import open_loop
from qnoise.running.progress import Progress
from qnoise.settings import COMPILING, Options, read_options, refuse_given

if TYPE_CHECKING:
    from qnoise.compiler.program import Program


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
    target_error and so on. `backend` may be any Qiskit BackendV2. The result depends on nothing else.

    `out` is a folder for checkpoints and the result. `workers` is a number of local cores, and
    `scheduler` a Dask address or Client. On a device, `yes` accepts the cost unasked, and `wait=False`
    returns None once the jobs are submitted; `resume` then fetches the result. `superoperator` adds
    a term of your own to method="sle"; it is no part of the model, so no reference is shown.
    """
    chosen, backend = read_options(settings)
    model = as_model(model)
    folder = None if out is None else Path(out)
    files.check_out(folder, overwrite)
    if superoperator is not None:
        if chosen.method != "sle":
            raise InputError('superoperator applies only to method="sle". Use that, or leave it out.')
        chosen = replace(chosen, reference=False)
    if chosen.engine == "device":
        from qnoise import hardware

        refuse_given("a device", workers=workers, scheduler=scheduler)
        with Progress(progress) as display:
            return hardware.run_on_device(  # type: ignore[return-value]
                model, chosen, backend, folder, overwrite=overwrite, **_device_options(yes, wait, display)
            )
    refuse_given("a simulator", no_wait=not wait)
    with open_loop(workers, scheduler, progress) as loop:
        loop.progress.stage("Compiling")
        experiment = prepare(model, chosen, superoperator)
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
    """
    path = Path(folder)
    kind = files.read_stored(path / "run.json").get("kind")
    if kind == "device":
        from qnoise import hardware

        refuse_given("a device run", trajectories=trajectories, target_error=target_error)
        refuse_given("a device run", workers=workers, scheduler=scheduler, superoperator=superoperator)
        with Progress(progress) as display:
            return hardware.resume(
                path, backend=backend, max_qpu_seconds=max_qpu_seconds, **_device_options(yes, wait, display)
            )
    refuse_given(
        "resuming a simulator run", backend=backend, max_qpu_seconds=max_qpu_seconds, no_wait=not wait
    )
    with files.lock_folder(path):
        if kind == "sweep":
            from qnoise.sweeps.grid import resume_sweep

            refuse_given("a sweep", superoperator=superoperator)
            return resume_sweep(path, trajectories, target_error, workers, scheduler, progress)
        earlier = RunFolder.open(path)
        if trajectories is not None or target_error is not None:
            earlier.extend(trajectories, target_error)
        with open_loop(workers, scheduler, progress) as loop:
            return loop.finish(earlier, superoperator=superoperator)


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
    chosen, backend = read_options(settings, only=COMPILING, purpose="compiling")
    return compile_for(as_model(model), chosen, backend)


def estimate(model: ModelLike, **settings: Unpack[Options]) -> dict[str, Any]:
    """The gates, executions, jobs and QPU seconds that `run` would need with these settings."""
    from qnoise import hardware

    return hardware.estimate(as_model(model), *read_options(settings))


def _device_options(yes: bool, wait: bool, display: Progress) -> dict[str, Any]:
    from qnoise import hardware

    started = False

    def update(done: int, total: int) -> None:
        # The bar starts late, so that it does not draw over the question about the cost.
        nonlocal started
        if not started:
            started = True
            display.stage("Circuits", done)
        display.update(done, total)

    return {"wait": wait, "confirm": hardware.approval(yes), "progress": update}
