"""Arguments and flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from qnoise.cli.assignments import read_overrides
from qnoise.errors import InputError
from qnoise.sampling.progress import showing
from qnoise.settings import CIRCUITS, DEFAULTS, RULES, SOLVERS, Rule, flag, number_in

ModelName = Annotated[str, typer.Argument(metavar="MODEL", help="A model file, or a bundled example's name.")]
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="A folder that was written with --out.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on standard output.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write checkpoints and results here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace earlier results in that folder.")]
WorkerCount = Annotated[
    int | None,
    typer.Option(
        metavar="N", parser=number_in, help="Use this many local cores.", rich_help_panel="Computers"
    ),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.", rich_help_panel="Computers"),
]
Yes = Annotated[bool, typer.Option("--yes", help="Accept the QPU cost unasked.", rich_help_panel="Devices")]
NoWait = Annotated[
    bool, typer.Option("--no-wait", help="Submit the jobs and return.", rich_help_panel="Devices")
]
_Set = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Replace a parameter, or a key such as noise.0.rate. May be repeated.",
    ),
]

_USUAL = ("model", "backend", "trajectories", "shots", "tolerance", "seed", "assignments", "out")

Command = Callable[..., None]


def time_in(text: str) -> float | str:
    """A time with a unit stays text until the model is loaded."""
    try:
        return float(text)
    except ValueError:
        return text


def _plain_flags(parameters: list[Any]) -> list[Any]:
    """Typer would show <bool> after each flag, as if it took a value."""
    for each in parameters:
        if getattr(each, "is_flag", False):
            each.metavar = ""
    return parameters


class PlainFlags(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


class PlainGroupFlags(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


def with_overrides(command: Command) -> Command:
    """Give `--set` to a command that takes one model. If that is used, the model arrives loaded."""
    own = inspect.signature(command).parameters
    if "model" not in own or "assignments" in own:
        return command

    @functools.wraps(command)
    def parsed(model: Any, assignments: list[str] | None, **arguments: Any) -> None:
        if assignments:
            from qnoise.model.file import load, parameter_names

            with showing("Loading the model"):
                model = load(model, read_overrides(assignments, parameter_names(model)))
        command(model=model, **arguments)

    added = inspect.Parameter("assignments", inspect.Parameter.KEYWORD_ONLY, default=None, annotation=_Set)
    return _with_parameters(parsed, [*own.values(), added])


def _with_parameters(command: Command, parameters: list[inspect.Parameter]) -> Command:
    """The help lists options in this order, the usual ones first."""
    named = [each.replace(kind=each.KEYWORD_ONLY) for each in parameters]
    named.sort(key=lambda each: (*_USUAL, each.name).index(each.name))
    command.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in named}
    return command


def with_settings(names: Iterable[str] = RULES) -> Callable[[Command], Command]:
    """Give a command a flag for each of these settings. Those that the user gave arrive as `options`."""
    chosen = list(names)

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def parsed(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in chosen}
            options = {name: _value(name, value) for name, value in given.items() if value is not None}
            # A switch always has a value, so only one that differs from its default was given.
            unset = {name for name in options if RULES[name].kind is bool and options[name] == DEFAULTS[name]}
            command(**arguments, options={name: options[name] for name in options if name not in unset})

        own = [each for each in inspect.signature(command).parameters.values() if each.name != "options"]
        return _with_parameters(parsed, [*own, *map(_parameter, chosen)])

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    rule = RULES[name]
    words, text = flag(name), rule.help
    if DEFAULTS[name] is True:
        words = f"{words}/--no-{words[2:]}"
    if rule.choices:
        text += " One of " + ", ".join(rule.choices) + "."
    metavar = {int: "N", float: "X", str: "NAME", tuple: "LIST"}.get(rule.kind)
    option = typer.Option(
        words,
        help=text,
        metavar=metavar,
        parser=time_in if name == "step" else number_in if rule.kind is int else None,
        show_default=False,
        rich_help_panel=None if name in _USUAL else _panel(rule),
    )
    kind = str if rule.kind is tuple else rule.kind
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=DEFAULTS[name] if kind is bool else None,
        annotation=Annotated[kind | None, option],
    )


def _panel(rule: Rule) -> str:
    if rule.engines == {"device"}:
        return "Devices"
    if rule.engines <= SOLVERS:
        return "Classical solvers"
    return "Circuits" if rule.engines <= CIRCUITS else "Sampling and accuracy"


def _value(name: str, value: Any) -> Any:
    if RULES[name].kind is not tuple:
        return value
    numbers = [number_in(word) for word in value.split(",")]
    if not all(isinstance(each, int) for each in numbers):
        raise InputError(f"{flag(name)} is {value!r}; give whole numbers with commas, such as 0,2.")
    return numbers
