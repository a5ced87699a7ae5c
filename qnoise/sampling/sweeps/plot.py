"""The picture of a sweep."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from qnoise.errors import InputError
from qnoise.results.panels import (
    COLOURS,
    LOGARITHMIC_SPAN,
    figure_of,
    legend,
    panels_for,
    reference_style,
    scale_time,
    tidy,
    time_label,
    wrapped,
)
from qnoise.results.table import spaced
from qnoise.sampling.sweeps.axes import Axis, label
from qnoise.sampling.sweeps.outcome import Sweep, axes_of, responses, time_unit

_CURVES = 12


def draw_sweep(sweep: Sweep, target: Any, observable: str | None = None) -> Figure:
    """`target` is an empty Figure, or Axes to draw in."""
    changes = responses(sweep)
    name = observable or max(changes, key=changes.__getitem__, default="")
    if name not in changes:
        raise InputError(
            f"The points of this sweep share no observable {name!r}. They share {list(changes)}."
        )
    title, beside = sweep.results[0].name, isinstance(target, Figure)
    if not any(each.trajectories for each in sweep.results):
        methods = dict.fromkeys(str(each.reference_method) for each in sweep.results)
        title += f": {' and '.join(methods)} reference"
    axes = [axis for axis in axes_of(sweep) if len(set(axis.values)) > 1] or axes_of(sweep)[:1]
    varied = {axis.key for axis in axes}
    if fixed := {key: value for key, value in sweep.points[0].items() if key not in varied}:
        title += f"; {label(fixed, sweep.units)}"
    count = 2 if any(len(each.times) > 1 for each in sweep.results) else 1
    panels = panels_for(target, count, title, (12 if count == 2 else 8.2, 4.6), ncols=count)
    # The place in the grid of each result.
    places = np.delete(np.arange(len(axes[0].values)), [each["index"] for each in sweep.refused])
    for panel, draw in zip(panels, (_draw_ends, _draw_curves), strict=False):
        if panel:
            draw(panel, sweep, name, axes, places, beside)
            tidy(panel)
    return figure_of(panels)


def _draw_ends(panel: Axes, sweep: Sweep, name: str, axes: list[Axis], places: Any, beside: bool) -> None:
    """The last value against the first parameter, with a line for each value of the others."""
    first, *others = axes
    everywhere = _positions(panel, first)
    positions, on_scale = everywhere[places], not isinstance(first.values[0], str)
    families: dict[tuple, list[int]] = {}
    for index, place in enumerate(places):
        families.setdefault(tuple(axis.values[place] for axis in others), []).append(index)
    sampled = any(each.trajectories for each in sweep.results)
    dashes: dict[str, Any] = {"marker": "_"} | ({} if on_scale else {"linestyle": "", "markersize": 14})
    entries: list[tuple[Any, str]] = []
    for family, colour in zip(spaced(len(families), len(COLOURS)), COLOURS, strict=False):
        members = sorted(list(families.values())[family], key=positions.__getitem__)
        results = [sweep.results[index] for index in members]
        mean, stderr = np.array([(each.mean[name][-1], each.stderr[name][-1]) for each in results]).T
        style: dict[str, Any] = {"fmt": "o", "color": colour, "markersize": 4, "capsize": 2}
        bars = panel.errorbar(
            positions[members],
            mean,
            2 * stderr if sampled else None,
            **style,
            linestyle="-" if on_scale else "",
        )
        if sampled:
            exact = [each.reference[name][-1] if each.reference else np.nan for each in results]
            panel.plot(positions[members], exact, **reference_style(colour) | dashes)
        if others:
            entries.append((bars, ", ".join(axis.text(places[members[0]]) for axis in others)))
    if sampled:
        colour = "0.4" if others else COLOURS[0]
        bar = Line2D([], [], color=colour, marker="|", markersize=10, linestyle="")
        entries.append((bar, "mean ± 2 standard errors"))
        if any(each.reference for each in sweep.results):
            entries.append((Line2D([], [], **reference_style(colour) | dashes), "reference"))
    if refused := set(np.delete(everywhere, places)):
        marks = [panel.axvline(position, color="crimson", linestyle=":") for position in refused]
        entries.append((marks[0], f"refused: {len(sweep.refused):,} of {len(everywhere):,} points"))
    if entries:
        hidden = [f"{len(COLOURS)} of {len(families):,} lines"] * (len(families) > len(COLOURS))
        legend(panel, entries, [*hidden, *(axis.heading for axis in others)], beside=beside and bool(others))
    stops = {each.times[-1] for each in sweep.results}
    when = f"t = {stops.pop():g} {time_unit(sweep) or ''}" if len(stops) == 1 else "the last time"
    panel.set_ylabel(wrapped(f"{name} at {when}", 45))


def _positions(panel: Axes, axis: Axis) -> np.ndarray:
    """Numbers with one unit go on a scale. Anything else is a row of categories."""
    panel.set_xlabel(wrapped(axis.heading, 60))
    if isinstance(axis.values[0], str):
        categories = {text: place for place, text in enumerate(dict.fromkeys(axis.values))}
        shown = spaced(len(categories), _CURVES)
        labels = [wrapped(list(categories)[place], 16) for place in shown]
        slanted = len(labels) * max(map(len, labels)) > 40
        panel.set_xticks(shown, labels, rotation=35 * slanted, ha="right" if slanted else "center")
        return np.array([categories[text] for text in axis.values])
    positions = np.array(axis.values, dtype=float)
    if positions.min() > 0 and positions.max() > LOGARITHMIC_SPAN * positions.min():
        panel.set_xscale("log")
    elif all(isinstance(value, int) for value in axis.values):
        panel.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    return positions


def _draw_curves(panel: Axes, sweep: Sweep, name: str, axes: list[Axis], places: Any, beside: bool) -> None:
    shown = spaced(len(sweep.points), _CURVES)
    entries = []
    for index, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
        result = sweep.results[index]
        mean, band = result.mean[name], 2 * result.stderr[name]
        panel.fill_between(result.times, mean - band, mean + band, color=colour, alpha=0.25, linewidth=0)
        line = panel.plot(result.times, mean, color=colour, marker="o" if len(mean) == 1 else "")[0]
        entries.append((line, ", ".join(axis.text(places[index]) for axis in axes)))
    panel.set(xlabel=time_label(time_unit(sweep)), ylabel=wrapped(name, 45))
    scale_time(panel, sweep.results[0].times)
    panel.margins(x=0.01)
    hidden = [f"{len(shown)} of {len(sweep.points):,} points"] * (len(shown) < len(sweep.points))
    legend(panel, entries, [*hidden, *(axis.heading for axis in axes)], beside=beside)
