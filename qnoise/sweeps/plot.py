"""The picture of a sweep."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qnoise.errors import InputError
from qnoise.plain import plot_label
from qnoise.results.plot import COLOURS, side_legend, tidy, time_label
from qnoise.results.table import spaced
from qnoise.sweeps.outcome import Sweep, by_response, in_grid_order, label, value_text

_CURVES = 12
_LOGARITHMIC_SPAN = 30


def draw_sweep(sweep: Sweep, figure: Figure, observable: str | None = None) -> Figure:
    names = by_response(sweep)
    name = observable or next(iter(names), "")
    if name not in names:
        raise InputError(f"The points of this sweep share no observable {name!r}. They share {names}.")
    figure.set_size_inches(11, 4.3)
    figure.set_layout_engine("constrained")
    figure.suptitle(plot_label(sweep.results[0].name, 90), x=0.01, ha="left", fontsize=11)
    ends, curves = figure.subplots(1, 2)
    _draw_ends(ends, sweep, name)
    _draw_curves(curves, sweep, name)
    tidy(ends)
    tidy(curves)
    ends.margins(x=0.04)
    return figure


def _draw_ends(panel: Axes, sweep: Sweep, name: str) -> None:
    """The last value against the first parameter, with a line for each value of the others."""
    key = next(iter(sweep.points[0]))
    everywhere = _positions(panel, key, [point[key] for point, _ in in_grid_order(sweep)])
    refused = [each["index"] for each in sweep.refused]
    positions = np.delete(everywhere, refused)
    families: dict[str, list[int]] = {}
    for index in np.argsort(positions, kind="stable"):
        others = {other: value for other, value in sweep.points[index].items() if other != key}
        families.setdefault(label(others), []).append(index)
    entries: dict[str, Any] = {}
    for (title, members), colour in zip(families.items(), COLOURS, strict=False):
        results = [sweep.results[index] for index in members]
        mean, stderr = np.array([(each.mean[name][-1], each.stderr[name][-1]) for each in results]).T
        bars = panel.errorbar(positions[members], mean, 2 * stderr, fmt="o-", color=colour, ms=4, capsize=2)
        entries[title or "mean ± 2 standard errors"] = bars
        exact = [each.reference[name][-1] if each.reference else np.nan for each in results]
        dashes = panel.plot(positions[members], exact, "k--", linewidth=0.9, zorder=3)[0]
    if any(each.reference for each in sweep.results):
        entries["reference"] = dashes
    for position in set(everywhere[refused]):
        entries[f"refused: {len(refused):,} of {len(everywhere):,} points"] = panel.axvline(
            position, color="crimson", linestyle=":"
        )
    hidden = f"{len(COLOURS)} of {len(families)}" if len(families) > len(COLOURS) else None
    panel.legend(entries.values(), list(map(plot_label, entries)), title=hidden, frameon=False, fontsize=9)
    stops = {each.times[-1] for each in sweep.results}
    when = f"t = {stops.pop():g} {sweep.results[0].time_unit or ''}" if len(stops) == 1 else "the last time"
    panel.set_ylabel(f"{plot_label(name)} at {plot_label(when)}")


def _positions(panel: Axes, key: str, values: list[Any]) -> np.ndarray:
    """Numbers with one unit go on a scale. Anything else is a row of categories."""
    texts = [value_text(value) for value in values]
    numbers, units = zip(*(str(value).partition(" ")[::2] for value in values), strict=True)
    try:
        positions = np.array(numbers, dtype=float)
    except ValueError:
        units = ()
    if len(set(units)) != 1:
        categories = list(dict.fromkeys(texts))
        panel.set_xticks(range(len(categories)), [plot_label(text, 16) for text in categories])
        panel.set_xlabel(plot_label(key))
        return np.array([categories.index(text) for text in texts])
    if positions.min() > 0 and positions.max() > _LOGARITHMIC_SPAN * positions.min():
        panel.set_xscale("log")
    panel.set_xlabel(plot_label(f"{key} ({units[0]})" if units[0] else key))
    return positions


def _draw_curves(panel: Axes, sweep: Sweep, name: str) -> None:
    shown = spaced(len(sweep.points), _CURVES)
    entries = []
    for index, colour in zip(shown, colormaps["viridis"](np.linspace(0, 0.9, len(shown))), strict=True):
        result = sweep.results[index]
        mean, band = result.mean[name], 2 * result.stderr[name]
        panel.fill_between(result.times, mean - band, mean + band, color=colour, alpha=0.25, linewidth=0)
        line = panel.plot(result.times, mean, color=colour, marker="o" if len(mean) == 1 else "")[0]
        entries.append((line, ", ".join(map(value_text, sweep.points[index].values()))))
    panel.set_xlabel(time_label(sweep.results[0].time_unit))
    panel.set_ylabel(plot_label(name))
    side_legend(panel, entries, ", ".join(sweep.points[0]))
