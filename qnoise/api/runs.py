"""The entry points that join models, programs, engines and results."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Unpack

from qnoise.errors import InputError
from qnoise.model import ModelLike, as_model
from qnoise.results import files
from qnoise.results.build import reference_result
from qnoise.results.result import Result
from qnoise.sampling.experiment import prepare, with_default_backend
from qnoise.sampling.folder import RunFolder
from qnoise.sampling.loop import open_loop
from qnoise.sampling.progress import Progress
from qnoise.settings import Options, read_options, refuse_given
from qnoise.sweeps.grid import resume_sweep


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

    >>> import qnoise as qn
    >>> result = qn.run("haken-strobl", backend="native", trajectories=2000, seed=1, progress=False)
    >>> print(f"{result.mean['P1'][-1]:.1f}", result.verdict.agrees)
    0.5 True
    """
    chosen, backend = read_options(settings)
    model = as_model(model)
    chosen = with_default_backend(model, chosen, settings)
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
                model,
                chosen,
                backend,
                folder,
                overwrite=overwrite,
                **_device_options(yes, wait, progress, display),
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
        with Progress(progress) as display:
            return hardware.resume(
                path,
                backend=backend,
                max_qpu_seconds=max_qpu_seconds,
                **_device_options(yes, wait, progress, display),
            )
    refuse_given(
        "resuming a simulator run", backend=backend, max_qpu_seconds=max_qpu_seconds, no_wait=not wait
    )
    with files.lock_folder(path):
        if kind == "sweep":
            refuse_given("a sweep", superoperator=superoperator)
            return resume_sweep(path, trajectories, target_error, workers, scheduler, progress)
        earlier = RunFolder.open(path)
        if trajectories is not None or target_error is not None:
            earlier.extend(trajectories, target_error)
        with open_loop(workers, scheduler, progress) as loop:
            return loop.finish(earlier, superoperator=superoperator)


def solve(model: ModelLike, method: str = "auto", *, density: bool = False) -> Result:
    """The mean from a master equation, without sampling. The standard errors are zero.

    "auto" picks a method that is exact for the model. By name, they are lindblad, hierarchy, cumulant,
    path-average, heom, quadratic and tensor-network, and the approximations redfield and tcl2.

    >>> import qnoise as qn
    >>> model = qn.Model("0", jumps=qn.Jump("lower0", rate=1), initial=["1"], times=[0, 1])
    >>> print(qn.solve(model).mean["N0"].round(4))
    [1.     0.3679]
    """
    return reference_result(as_model(model), method, density)


def _device_options(yes: bool, wait: bool, shown: bool, display: Progress) -> dict[str, Any]:
    from qnoise import hardware

    started = False

    def update(done: int, total: int) -> None:
        # The bar starts late, so that it does not draw over the question about the cost.
        nonlocal started
        if not started:
            started = True
            display.stage("Circuits", done)
        display.update(done, total)

    return {"wait": wait, "confirm": hardware.approval(yes, shown), "progress": update}
