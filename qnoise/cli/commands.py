"""The commands that run models."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from qnoise.cli.assignments import read_assignments
from qnoise.cli.options import (
    AsJson,
    Command,
    Folder,
    ModelName,
    NoWait,
    Out,
    Overwrite,
    Scheduler,
    WorkerCount,
    Yes,
    with_settings,
)
from qnoise.cli.output import show_result, tell
from qnoise.errors import InputError, RunError
from qnoise.sampling.progress import showing
from qnoise.settings import RULES, number_in, refuse_given

if TYPE_CHECKING:
    from qnoise.results.result import Result
    from qnoise.sampling.sweeps.outcome import Sweep


def _with_run_flags(call: Callable[..., "Result"]) -> Command:
    """The command for a function that takes the arguments of `qnoise.run`."""

    def command(
        model: ModelName,
        out: Out = None,
        overwrite: Overwrite = False,
        as_json: AsJson = False,
        workers: WorkerCount = None,
        scheduler: Scheduler = None,
        yes: Yes = False,
        no_wait: NoWait = False,
        *,
        options: dict[str, Any],
    ) -> None:
        where = {"out": out, "overwrite": overwrite, "workers": workers, "scheduler": scheduler}
        result = call(model, **where, yes=yes, wait=not no_wait, **options)
        _show_outcome(result, as_json, out)

    command.__name__, command.__doc__ = call.__name__, call.__doc__
    return with_settings()(command)


@_with_run_flags
def run(model: str, **arguments: Any) -> "Result":
    """Average a model's trajectories and compare with the exact curve."""
    import qnoise.api as api

    return api.run(model, **arguments)


@_with_run_flags
def absorption(model: str, **arguments: Any) -> "Result":
    """Find the linear response and the line shape of a model with dipoles."""
    import qnoise.api as api

    return api.absorption(model, **arguments)


@with_settings(name for name, rule in RULES.items() if rule.engines != {"device"})
def sweep(
    model: ModelName,
    assignments: Annotated[
        list[str],
        typer.Option(
            "--set",
            metavar="KEY=V1,V2,…",
            help="A parameter, a key such as noise.0.rate or a setting, and its values. "
            "A range is linspace(FIRST, LAST, COUNT), geomspace(…) or range(…), in quotes. "
            "Repeat it for a grid; one value stays fixed.",
        ),
    ],
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    *,
    options: dict[str, Any],
) -> None:
    """Run a model over a grid of parameter values.

    With --method reference, or a name such as lindblad, nothing is sampled.
    """
    from qnoise.sampling.sweeps import grid

    values = read_assignments(assignments)
    outcome = grid.sweep(
        model, values, out=out, overwrite=overwrite, workers=workers, scheduler=scheduler, **options
    )
    _show_outcome(outcome, as_json, out)


def resume(
    folder: Folder,
    trajectories: Annotated[
        int | None, typer.Option(metavar="N", parser=number_in, help="Extend to this many in all.")
    ] = None,
    target_error: Annotated[float | None, typer.Option(metavar="X", help="Extend to this error.")] = None,
    as_json: AsJson = False,
    workers: WorkerCount = None,
    scheduler: Scheduler = None,
    yes: Yes = False,
    no_wait: NoWait = False,
    max_qpu_seconds: Annotated[
        float | None, typer.Option(metavar="X", help="A new cap on the cost.", rich_help_panel="Devices")
    ] = None,
) -> None:
    """Finish an interrupted run, or add trajectories to a finished one."""
    import qnoise.api as api

    result = api.resume(
        folder,
        trajectories=trajectories,
        target_error=target_error,
        max_qpu_seconds=max_qpu_seconds,
        workers=workers,
        scheduler=scheduler,
        yes=yes,
        wait=not no_wait,
    )
    _show_outcome(result, as_json, folder)


def reference(
    model: ModelName,
    method: Annotated[
        str,
        typer.Option(metavar="NAME", help="auto, or any reference's name, such as lindblad, heom or tcl2."),
    ] = "auto",
    density: Annotated[bool, typer.Option("--density", help="Also give the density matrix.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Write the result here.")] = None,
    overwrite: Overwrite = False,
    as_json: AsJson = False,
) -> None:
    """Solve a model's master equation, without sampling."""
    import qnoise.api as api
    from qnoise.results.files import check_out, claim_folder
    from qnoise.results.result import write_result

    check_out(out, overwrite)
    result = api.solve(model, method, density=density)
    if out:
        with claim_folder(out, overwrite), showing("Writing the result"):
            write_result(result, out)
    show_result(result, as_json, out)


def examples(
    name: Annotated[str | None, typer.Argument(metavar="NAME", help="Print this one's file.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Copy it here, with its data.")] = None,
) -> None:
    """List the bundled models, or print one to start your own from."""
    from qnoise.model import examples as bundled
    from qnoise.results.files import write_together

    if name is None:
        refuse_given("the list of examples", out=out)
        width = max(map(len, bundled.names()))
        for each in bundled.names():
            title = bundled.path(each).read_text(encoding="utf-8").partition("\n")[0]
            print(f"{each:{width}}  {title.lstrip('# ')}")
        return
    model = bundled.path(name)
    data = [file for file in model.parent.glob(f"{name}.*") if file != model]
    if out is None:
        print(model.read_text(encoding="utf-8"), end="")
        for file in data:
            tell(f"This model reads {file.name}. To copy both: qnoise examples {name} --out DIR")
        return
    copies = {out / file.name: file.read_bytes() for file in (model, *data)}
    if taken := [copy for copy in copies if copy.exists()]:
        raise InputError(f"{taken[0]} exists already. Choose another folder.")
    out.mkdir(parents=True, exist_ok=True)
    write_together(copies)
    print("Wrote", " and ".join(map(str, copies)))


def _show_outcome(result: "Result | Sweep | None", as_json: bool, folder: Path | None) -> None:
    if result is not None:
        show_result(result, as_json, folder)
        if refused := getattr(result, "refused", None):
            raise RunError(f"{len(refused):,} of the sweep's points were refused. The others are complete.")
    elif folder:
        from qnoise.cli.hardware import report_pending

        report_pending(folder, as_json)
