"""The command line: argument parsing and printing only. Heavy libraries load inside the commands."""

import atexit
import gc
import io
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from qnoise.cli import commands, files, hardware
from qnoise.cli.interruption import end_on_sigterm, interruptible
from qnoise.cli.options import PlainFlags, PlainGroupFlags, with_overrides
from qnoise.cli.output import complain, show_warning
from qnoise.errors import InputError, QnoiseWarning, RunError
from qnoise.version import __version__

app = typer.Typer(
    cls=PlainGroupFlags,
    help="Open quantum dynamics as ensembles of random unitary circuits. Try: qnoise run haken-strobl",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["--help", "-h"]},
)
for _command in (
    commands.run,
    commands.absorption,
    commands.reference,
    hardware.estimate,
    commands.sweep,
    commands.resume,
    hardware.status,
    hardware.cancel,
    files.export,
    files.collect,
    files.draw,
    files.plot,
    commands.examples,
):
    app.command(cls=PlainFlags)(interruptible(with_overrides(_command)))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"qnoise {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[
        bool,
        typer.Option("--version", help="Print the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    pass


def main(words: Sequence[str] | None = None) -> int:
    """Run one command. The exit status is 0 when done, 2 for bad input and 1 for any other failure."""
    if words is None and threading.current_thread() is threading.main_thread():
        end_on_sigterm()
    if words is None:
        # Importing the libraries makes many objects and no garbage. Collecting them all the same, there
        # and at the exit, is a good part of a short run.
        gc.set_threshold(50_000)
        atexit.register(gc.freeze)
    for stream in sys.stdout, sys.stderr:
        if words is None and isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # A legacy code page has no θ and no box lines.
    with warnings.catch_warnings():
        warnings.simplefilter("default", QnoiseWarning)
        warnings.showwarning = show_warning
        try:
            app(sys.argv[1:] if words is None else list(words), prog_name="qnoise")
        except SystemExit as done:
            return done.code if done.code in (0, 2) else 1
        except InputError as error:
            complain(str(error))
            return 2
        except (RunError, OSError) as error:
            complain(str(error))
        except MemoryError:
            complain(
                "The machine ran out of memory. Use a smaller model, fewer output times or fewer workers."
            )
    return 1
