"""The picture of a result: lines, a heat map or a line shape."""

import io
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import CenteredNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.results.panels import (
    COLOURS,
    Panels,
    figure_of,
    legend,
    panels_for,
    reference_style,
    scale_time,
    tidy,
    time_label,
    wrapped,
)
from qnoise.results.table import headline, moving, spaced

if TYPE_CHECKING:
    from qnoise.results.result import Curves, Result

_SINGLE_LINES = 24
_MARKED_POINTS = 30
_NAMED_TICKS = 16
_MAP_ROWS = 300  # beyond the pixels of a panel, whole rows would go undrawn
_RAW: dict[str, Any] = {"marker": "s", "markerfacecolor": "white", "markersize": 4, "linestyle": ""}


def picture(draw: Callable[[Any, Figure], Figure], subject: Any, kind: str = "png") -> bytes:
    """The bytes of an image file. It is built directly, so no screen and no global state is needed."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        draw(subject, Figure()).savefig(image, format=kind, dpi=160)
    return image.getvalue()


def draw_result(
    result: "Result", target: Any, observables: Sequence[str] | None = None, kind: str | None = None
) -> Figure:
    """`target` is an empty Figure, or Axes to draw in."""
    if kind not in (None, "lines", "map"):
        raise InputError(f"--kind is {kind!r}; it must be lines or map.")
    asked = [observables] if isinstance(observables, str) else list(dict.fromkeys(observables or ()))
    for name in asked:
        if name not in result.mean:
            raise InputError(f"There is no observable {name!r}. Choose from {', '.join(result.mean):.200}.")
    names = asked or list(result.mean)
    sites = asked or _sites(result)
    if result.spectrum and not (asked or kind):
        panels = _draw_line_shape(result, target)
    elif kind is None and len(result.times) == 1:
        panels = _draw_profile(result, target, sites if len(sites) > len(COLOURS) else names)
    elif kind == "map" or (kind is None and len(sites) > len(COLOURS)):
        panels = _draw_maps(result, target, names if kind else sites)
    else:
        panels = _draw_lines(result, target, moving(result, names, len(COLOURS)))
    return figure_of(panels)


def _numbered(name: str) -> tuple[str, int] | None:
    """The stem and the site of a name such as "N12"."""
    found = re.fullmatch(r"(\D*)([0-9]{1,9})", name)
    return (found[1], int(found[2])) if found else None


def _sites(result: "Result") -> list[str]:
    """The largest family of observables that differ only in a number. Of equals, that which moves most."""
    families: dict[str, dict[int, str]] = {}
    for name in result.mean:
        if parts := _numbered(name):
            families.setdefault(parts[0], {})[parts[1]] = name
    return max(
        ([family[site] for site in sorted(family)] for family in families.values()),
        key=lambda names: (len(names), sum(np.ptp(result.mean[name]) for name in names)),
        default=[],
    )


def _value_label(names: list[str]) -> str:
    if len(names) == 1:
        return wrapped(names[0], 40)
    if all(re.fullmatch(r"[PN]\d+", name) for name in names):
        return "population"
    return wrapped(f"{stem} at each site", 40) if (stem := _site_stem(names)) else "expectation value"


def _site_stem(names: list[str]) -> str | None:
    """The "Z" of Z0, Z1, Z2, …, if there are too many for each to be named."""
    stem = (_numbered(names[0]) or ("", 0))[0]
    is_whole = names == [f"{stem}{site}" for site in range(len(names))]
    return stem if is_whole and len(names) > len(COLOURS) else None


def _is_compared(result: "Result") -> bool:
    return bool(result.trajectories and result.reference)


def _selection(result: "Result", names: list[str]) -> list[str]:
    return [f"{len(names)} of {len(result.mean)} observables"] * (len(names) < len(result.mean))


def _table(curves: "Curves | None", names: list[str]) -> Reals:
    assert curves is not None
    return np.array([curves[name] for name in names])


def _name_axis(axis: Any, names: list[str], width: int) -> None:
    """An axis that has the observables at 0, 1, 2, …"""
    if _site_stem(names) is not None:
        axis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))
        axis.set_label_text("site")
        return
    shown = spaced(len(names), _NAMED_TICKS)
    labels = [wrapped(names[index], width, 1 if len(shown) > len(COLOURS) else 2) for index in shown]
    slanted = axis.axis_name == "x" and len(shown) * max(map(len, labels)) > 60
    axis.set_ticks(shown, labels, **({"rotation": 35, "ha": "right"} if slanted else {}))


def _values_and_residuals(result: "Result", target: Any, names: list[str]) -> Panels:
    ratios = [3, 1] if _is_compared(result) else [1]
    size = (8.2, 5.8 if _is_compared(result) else 4.4)
    panels = panels_for(
        target, len(ratios), headline(result), size, nrows=len(ratios), sharex=True, height_ratios=ratios
    )
    values, residuals = [*panels, None][:2]
    if values:
        values.set_ylabel(_value_label(names))
        tidy(values)
    if residuals:
        residuals.set_ylabel("mean − reference")
        tidy(residuals)
    if isinstance(target, Figure):
        target.align_ylabels()
    return [values, residuals]


def _draw_lines(result: "Result", target: Any, names: list[str]) -> Panels:
    values, residuals = panels = _values_and_residuals(result, target, names)
    times, entries = result.times, []
    marks: dict[str, Any] = {"marker": "o", "markersize": 3} if len(times) <= _MARKED_POINTS else {}
    for name, colour in zip(names, COLOURS, strict=False):
        mean, band = result.mean[name], 2 * result.stderr[name]
        if values:
            if result.samples and len(singles := result.samples[name][: _SINGLE_LINES // len(names)]):
                values.plot(times, singles.T, color=colour, linewidth=0.6, alpha=0.17, zorder=1)
            values.fill_between(times, mean - band, mean + band, color=colour, alpha=0.3, linewidth=0)
            lines = values.plot(times, mean, color=colour, linewidth=1.9, zorder=3, **marks)
            if result.raw_mean and result.raw_stderr:
                raw, bars = result.raw_mean[name], 2 * result.raw_stderr[name]
                values.errorbar(times, raw, bars, color=colour, linewidth=0.8, **_RAW)
            if result.reference and result.trajectories:
                marker = "_" if len(times) == 1 else ""
                lines += values.plot(times, result.reference[name], marker=marker, **reference_style(colour))
            entries.append((tuple(lines), name))
        if residuals and result.reference:
            residuals.fill_between(times, -band, band, color=colour, alpha=0.12, linewidth=0)
            residuals.plot(times, mean - result.reference[name], color=colour, linewidth=1.1, **marks)
    drawn = list(filter(None, panels))
    drawn[-1].set_xlabel(time_label(result.time_unit))
    for panel in drawn:
        scale_time(panel, times)
        panel.margins(x=0.01)
    if residuals:
        residuals.axhline(0, color="black", linewidth=0.7)
    if values:
        legend(values, entries + _key(result), _selection(result, names), beside=isinstance(target, Figure))
    return panels


def _key(result: "Result") -> list[tuple[Any, str]]:
    """What the styles mean, whatever their colour."""
    entries = [
        (result.trajectories, Patch(color="0.4", alpha=0.3, linewidth=0), "± 2 standard errors"),
        (result.samples, Line2D([], [], color="0.7", linewidth=0.6), "single trajectories"),
        (result.raw_mean, Line2D([], [], color="0.4", **_RAW), "uncorrected"),
        (
            _is_compared(result),
            Line2D([], [], **reference_style("0.4")),
            f"{result.reference_method} reference",
        ),
    ]
    return [(handle, label) for present, handle, label in entries if present]


def _draw_profile(result: "Result", target: Any, names: list[str]) -> Panels:
    """A single output time, with the observables side by side."""
    values, residuals = panels = _values_and_residuals(result, target, names)
    places = np.arange(len(names))
    mean, bars = _table(result.mean, names)[:, 0], 2 * _table(result.stderr, names)[:, 0]
    style: dict[str, Any] = {"color": COLOURS[0], "linewidth": 1, "capsize": 2}
    if values:
        dots = values.errorbar(places, mean, bars if result.trajectories else None, fmt="o", ms=4, **style)
        entries: list[Any] = [(dots, "mean ± 2 standard errors" if result.trajectories else "value")]
        if result.raw_mean:
            raw, raw_bars = _table(result.raw_mean, names)[:, 0], 2 * _table(result.raw_stderr, names)[:, 0]
            entries.append((values.errorbar(places, raw, raw_bars, **style, **_RAW), "uncorrected"))
        if _is_compared(result):
            dashes = values.plot(places, _table(result.reference, names), "k_", markersize=9, zorder=4)
            entries.append((*dashes, f"{result.reference_method} reference"))
        when = f"t = {result.times[0]:g} {result.time_unit or ''}"
        legend(values, entries, [when, *_selection(result, names)], beside=isinstance(target, Figure))
    if residuals:
        residuals.errorbar(places, mean - _table(result.reference, names)[:, 0], bars, fmt="o", ms=3, **style)
        residuals.axhline(0, color="black", linewidth=0.7)
    drawn = list(filter(None, panels))
    _name_axis(drawn[-1].xaxis, names, 20)
    for panel in drawn:
        panel.set_xlim(-0.6, len(names) - 0.4)
    return panels


def _draw_maps(result: "Result", target: Any, names: list[str]) -> Panels:
    """The means, then their residuals or errors, then a device's uncorrected means."""
    mean, stderr = _table(result.mean, names), _table(result.stderr, names)
    raw = [_table(result.raw_mean, names)] if result.raw_mean else []
    colours, label = _colour_scale(np.array([mean, *raw])), _value_label(names)
    maps = [(mean, label, colours, "".join(_selection(result, names)))]
    if _is_compared(result):
        residuals = mean - _table(result.reference, names)
        largest = np.nanmax([abs(residuals).max(), 2 * stderr.max(), 1e-9])
        signed = {"cmap": "PuOr_r", "norm": CenteredNorm(halfrange=largest)}
        bound = f"; 2 standard errors are at most {2 * stderr.max():.2g}" * bool(np.isfinite(stderr).all())
        maps.append((residuals, "mean − reference", signed, f"{result.reference_method} reference{bound}"))
    elif result.trajectories and np.isfinite(stderr).all():
        maps.append((stderr, "standard error", {"cmap": "Greys", "vmin": 0, "vmax": stderr.max() or 1}, ""))
    maps += [(values, label, colours, "uncorrected") for values in raw]
    size = (8.2, 2.0 + 2.4 * len(maps))
    panels = panels_for(target, len(maps), headline(result), size, nrows=len(maps), sharex=True)
    times, pooled = result.times, -(-len(names) // _MAP_ROWS)
    rows = np.append(np.arange(0, len(names), pooled), len(names)) - 0.5
    pooling = f"each row shows the extreme of {pooled} observables" * (pooled > 1)
    for panel, (values, quantity, style, title) in zip(panels, maps, strict=True):
        if panel:
            scale_time(panel, times)
            mesh = panel.pcolormesh(
                _edges(panel, times), rows, _extremes(values, pooled), rasterized=True, **style
            )
            panel.figure.colorbar(mesh, ax=panel, label=quantity, pad=0.02)
            panel.set_title(wrapped("; ".join(filter(None, [title, pooling])), 80), loc="left", fontsize=9)
            _name_axis(panel.yaxis, names, 24)
            if len(times) == 1:
                panel.set_xticks(times)
    list(filter(None, panels))[-1].set_xlabel(time_label(result.time_unit))
    return panels


def _edges(panel: Axes, times: Reals) -> Reals:
    """Halfway between the times, on the panel's scale."""
    if len(times) == 1:
        return np.add(times, [-0.5, 0.5])
    scale = panel.xaxis.get_transform()
    places = scale.transform(times)
    return np.r_[times[0], scale.inverted().transform((places[1:] + places[:-1]) / 2), times[-1]]


def _extremes(values: Reals, size: int) -> Reals:
    """Of each group of so many rows, the value furthest from zero."""
    starts = np.arange(0, len(values), size)
    low, high = np.minimum.reduceat(values, starts), np.maximum.reduceat(values, starts)
    return np.where(high >= -low, high, low)


def _colour_scale(values: Reals) -> dict[str, Any]:
    low, high = values.min(), values.max()
    if low < -0.2 * high and high > -0.2 * low:
        return {"cmap": "RdBu_r", "norm": CenteredNorm(halfrange=max(-low, high))}
    # An excitation that spreads over many sites would be lost beside its start on a linear scale.
    is_peaked = np.quantile(values, 0.9) - low < 0.25 * (high - low)
    return {"cmap": "viridis", "norm": PowerNorm(0.5, low, high) if is_peaked else Normalize(low, high)}


def _draw_line_shape(result: "Result", target: Any) -> Panels:
    assert result.spectrum is not None
    unit, energy, mean, stderr, reference = result.spectrum
    panel, colour = panels_for(target, 1, headline(result), (8.2, 4.4))[0], COLOURS[0]
    assert isinstance(panel, Axes)
    band = panel.fill_between(
        energy, mean - 2 * stderr, mean + 2 * stderr, color=colour, alpha=0.3, linewidth=0
    )
    entries: list[Any] = [
        (*panel.plot(energy, mean, color=colour, linewidth=1.9), "line shape"),
        (band, "± 2 standard errors"),
    ]
    if reference is not None:
        dashes = panel.plot(energy, reference, **reference_style(colour))
        entries.append((*dashes, f"{result.reference_method} reference"))
    panel.set(
        xlabel=wrapped(f"energy ({unit})" if unit else "energy", 40),
        ylabel=wrapped(f"absorption (area 1, per {unit or 'energy'})", 40),
    )
    tidy(panel)
    seen = energy[mean > np.minimum(0.01 * mean.max() + 3 * np.nan_to_num(stderr), 0.5 * mean.max())]
    if len(seen) > 1:
        margin = 0.3 * np.ptp(seen)
        panel.set_xlim(max(seen[0] - margin, energy[0]), min(seen[-1] + margin, energy[-1]))
    legend(panel, entries, beside=isinstance(target, Figure))
    return [panel]
