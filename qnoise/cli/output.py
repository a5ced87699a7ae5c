"""Printing. Results go to standard output, and everything else to standard error."""

import sys
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer

from qnoise.plain import printable

if TYPE_CHECKING:
    from rich.console import RenderableType

    from qnoise.results.result import Result
    from qnoise.sampling.sweeps.outcome import Sweep


def show(renderable: "RenderableType") -> None:
    from rich.console import Console

    # A log or a pipe has no width, so give tables room there.
    Console(width=None if sys.stdout.isatty() else 120, highlight=False).print(renderable)


def show_json(data: Mapping[str, Any]) -> None:
    from qnoise.results.files import json_text

    sys.stdout.write(json_text(data))


def show_result(result: "Result | Sweep", as_json: bool, folder: Path | None = None) -> None:
    """Its notes were given as warnings when it was made, so they are not repeated."""
    from qnoise.results.files import SWEEP_FILES
    from qnoise.results.result import file_names
    from qnoise.results.table import report
    from qnoise.sampling.sweeps.outcome import Sweep, sweep_report

    if as_json:
        show_json(result.to_dict())
    else:
        show(sweep_report(result) if isinstance(result, Sweep) else report(result, notes=False))
    if folder:
        names = SWEEP_FILES if isinstance(result, Sweep) else file_names(result)
        tell(f"Saved in {folder}: {', '.join(name for name in names if (folder / name).exists())}")


def tell(message: str, colour: str | None = None) -> None:
    typer.secho("\n".join(map(printable, message.split("\n"))), err=True, fg=colour)


def complain(message: str) -> None:
    tell(f"Error: {message}", "red")


def show_warning(message: Warning | str, *_: object, **__: object) -> None:
    tell(f"Warning: {message}", "yellow")
