"""The picture of a result. Figures are built directly, so no screen and no global state is needed."""

import io
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from qnoise.errors import InputError
from qnoise.plain import plot_label
from qnoise.results.table import headline

if TYPE_CHECKING:
    from qnoise.results.result import Result

# Okabe and Ito's palette, which readers with colour blindness can tell apart, with grey for its yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#5D3A9B", "#777777")
_SINGLE_LINES = 24
_MARKED_POINTS = 30


def picture(draw: Callable[[Any, Figure], Figure], subject: Any, kind: str = "png") -> bytes:
    """The bytes of an image file."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(subject, Figure()).savefig(image, format=kind, dpi=160)
    return image.getvalue()


def draw_result(result: "Result", figure: Figure, observables: Sequence[str] | None = None) -> Figure:
    if result.spectrum and not observables:
        return _draw_line_shape(result, figure)
    names = _shown(
        result, [observables] if isinstance(observables, str) else observables or list(result.mean)
    )
    residuals = bool(result.trajectories and result.reference)
    figure.set_size_inches(8.2, 5.8 if residuals else 4.4)
    figure.set_layout_engine("constrained")
    ratios = [3, 1] if residuals else [1]
    panels = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    for name, colour in zip(names, COLOURS, strict=False):
        _draw_curves(panels[0], result, name, colour, singles=_SINGLE_LINES // len(names))
        if residuals:
            _draw_residuals(panels[1], result, name, colour)
    panels[0].set_title(plot_label(headline(result), 90), loc="left", fontsize=10.5)
    panels[0].set_ylabel(value_label(names))
    if residuals:
        panels[1].axhline(0, color="black", linewidth=0.7)
        panels[1].set_ylabel("mean − reference")
    panels[-1].set_xlabel(time_label(result.time_unit))
    for panel in panels:
        tidy(panel)
    figure.align_ylabels(panels)
    _draw_legend(panels[0], result, names)
    return figure


def _draw_line_shape(result: "Result", figure: Figure) -> Figure:
    assert result.spectrum is not None
    unit, energy, mean, stderr, reference = result.spectrum
    figure.set_size_inches(8.2, 4.4)
    figure.set_layout_engine("constrained")
    panel, colour = figure.subplots(), COLOURS[0]
    band = panel.fill_between(
        energy, mean - 2 * stderr, mean + 2 * stderr, color=colour, alpha=0.3, linewidth=0
    )
    entries: list[Any] = [
        (*panel.plot(energy, mean, color=colour, linewidth=1.9), "line shape"),
        (band, "± 2 standard errors"),
    ]
    if reference is not None:
        dashes = panel.plot(energy, reference, "k--", linewidth=0.9)
        entries.append((*dashes, f"{result.reference_method} reference"))
    panel.set_title(plot_label(headline(result), 90), loc="left", fontsize=10.5)
    shown = plot_label(unit).replace("cm-1", "cm⁻¹") if unit else None
    panel.set(
        xlabel=f"energy ({shown})" if unit else "energy",
        ylabel=f"absorption (area 1, per {shown or 'energy'})",
    )
    tidy(panel)
    seen = energy[mean > np.minimum(0.01 * mean.max() + 3 * np.nan_to_num(stderr), 0.5 * mean.max())]
    if len(seen) > 1:
        margin = 0.3 * np.ptp(seen)
        panel.set_xlim(max(seen[0] - margin, energy[0]), min(seen[-1] + margin, energy[-1]))
    side_legend(panel, entries)
    return figure


def _shown(result: "Result", wanted: Sequence[str]) -> list[str]:
    """All of them if the colours last, and otherwise those that move most."""
    for name in wanted:
        if name not in result.mean:
            raise InputError(f"There is no observable {name!r}. Choose from {', '.join(result.mean):.200}.")
    moving = set(sorted(wanted, key=lambda name: -np.ptp(result.mean[name]))[: len(COLOURS)])
    return [name for name in dict.fromkeys(wanted) if name in moving]


def value_label(names: list[str]) -> str:
    populations = all(name[:1] in ("P", "N") and name[1:].isdigit() for name in names)
    return "population" if populations else "expectation value"


def time_label(unit: str | None) -> str:
    return f"time ({plot_label(unit)})" if unit else "time (ħ / unit of energy)"


def tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.93", linewidth=0.7)
    panel.set_axisbelow(True)
    panel.margins(x=0.01)


def side_legend(panel: Axes, entries: list[tuple[Any, str]], title: str | None = None) -> None:
    """Labels are passed explicitly, because Matplotlib drops those it finds starting with an underscore."""
    handles, labels = zip(*entries, strict=True)
    panel.legend(
        handles,
        [plot_label(label, 24) for label in labels],
        title=title and plot_label(title, 24),
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
        title_fontsize=9,
    )


def line_style(points: int) -> dict[str, Any]:
    return {"marker": "o", "markersize": 3} if points <= _MARKED_POINTS else {}


def _draw_curves(panel: Axes, result: "Result", name: str, colour: str, singles: int) -> None:
    times, mean, band = result.times, result.mean[name], 2 * result.stderr[name]
    if result.samples and len(result.samples[name]):
        panel.plot(times, result.samples[name][:singles].T, color=colour, linewidth=0.6, alpha=0.17, zorder=1)
    panel.fill_between(times, mean - band, mean + band, color=colour, alpha=0.3, linewidth=0, zorder=2)
    panel.plot(times, mean, color=colour, linewidth=1.9, zorder=3, **line_style(len(times)))
    if result.raw_mean and result.raw_stderr:
        raw, bars = result.raw_mean[name], 2 * result.raw_stderr[name]
        panel.errorbar(times, raw, bars, fmt="s", color=colour, mfc="white", markersize=4, linewidth=0.8)
    if result.trajectories and result.reference:
        marker = "_" if len(times) == 1 else ""
        panel.plot(times, result.reference[name], "k--", marker=marker, linewidth=0.9, zorder=4)


def _draw_residuals(panel: Axes, result: "Result", name: str, colour: str) -> None:
    assert result.reference is not None
    band = 2 * result.stderr[name]
    panel.fill_between(result.times, -band, band, color=colour, alpha=0.12, linewidth=0)
    difference = result.mean[name] - result.reference[name]
    panel.plot(result.times, difference, color=colour, linewidth=1.1, **line_style(len(result.times)))


def _draw_legend(panel: Axes, result: "Result", names: list[str]) -> None:
    entries: list[tuple[Any, str]] = [
        (Line2D([], [], color=colour, linewidth=1.9), name)
        for name, colour in zip(names, COLOURS, strict=False)
    ]
    if result.trajectories:
        entries.append((Patch(color="0.4", alpha=0.3, linewidth=0), "± 2 standard errors"))
    if result.samples:
        entries.append((Line2D([], [], color="0.7", linewidth=0.6), "single trajectories"))
    if result.raw_mean:
        entries.append((Line2D([], [], color="0.4", marker="s", mfc="white", linestyle=""), "uncorrected"))
    if result.trajectories and result.reference:
        dashes = Line2D([], [], color="black", linestyle="--", linewidth=0.9)
        entries.append((dashes, f"{result.reference_method} reference"))
    hidden = len(names) < len(result.mean)
    side_legend(panel, entries, f"{len(names)} of {len(result.mean)} observables" if hidden else None)
