"""What a user is told before a long run: its time, and any much cheaper route."""

from collections.abc import Iterator
from dataclasses import replace

from qnoise.results.absorption import is_response
from qnoise.sampling.backends import core_seconds, expected_trajectories
from qnoise.sampling.experiment import Experiment
from qnoise.sampling.progress import duration

_LONG_SECONDS = 10.0
_VERY_LONG_SECONDS = 120.0
_MUCH_CHEAPER = 3
# To find the bias in these ways, the step search has solved the master equation.
_FROM_MASTER_EQUATION = ("exact", "tensor-network")


def forecast(experiment: Experiment, done: int, cores: int, runs: int = 1) -> Iterator[tuple[str, str]]:
    """Each line with its kind. `runs` counts this one and the points of its sweep that follow."""
    settings, program = experiment.settings, experiment.program
    expected = expected_trajectories(settings)
    if program is None or done >= expected:
        return  # A solver has only its measured pace.
    share = runs * (1 - done / expected) / cores
    seconds = share * core_seconds(program, settings)
    if experiment.chose_native:
        yield "choice", "Running on the native engine, since Aer would be slow. --backend aer overrides that."
    if seconds < _LONG_SECONDS:
        return
    work = f"{runs:,} points of " * (runs > 1) + f"{expected - done:,} trajectories"
    # How far a matrix product state's bonds will grow is not known.
    bound = "up to about" if getattr(experiment.batches.engine, "bond", 0) > 2 else "roughly"
    yield "time", f"Forecast: {bound} {duration(seconds)} for {work} on {settings.backend}."
    if settings.backend == "aer":
        native = replace(settings, backend="native", aer_method="auto", bond_dimension=None)
        if _MUCH_CHEAPER * (faster := share * core_seconds(program, native)) < seconds:
            flags = " and without Aer's flags" * (native != replace(settings, backend="native"))
            yield "native", f"A new run with --backend native{flags} would take roughly {duration(faster)}."
    is_solved = program.bias.method in _FROM_MASTER_EQUATION and not is_response(experiment.model)
    if seconds > _VERY_LONG_SECONDS and is_solved:
        route = "--method reference" if runs > 1 else "`qnoise reference MODEL` (`qn.solve` in Python)"
        yield (
            "reference",
            f"If the mean is all that you need, {route} gives it much sooner, without sampling.",
        )
