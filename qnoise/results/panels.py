"""What all pictures share: their panels, colours, labels and legends."""

import textwrap
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from qnoise.arrays import Reals
from qnoise.errors import InputError
from qnoise.plain import plot_label, printable

# Okabe and Ito's palette, which readers with colour blindness can tell apart, with grey for its yellow.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#5D3A9B", "#777777")
LOGARITHMIC_SPAN = 30

Panels = list[Axes | None]


class _ShownOnce(Figure):
    def _repr_html_(self) -> Any:
        """A notebook shows a cell's value, and then every open figure. So one that it has shown is closed."""
        from matplotlib import get_backend, pyplot

        if "inline" in get_backend():
            pyplot.close(self)
        return super()._repr_html_()


def new_figure() -> Figure:
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=_ShownOnce)


def panels_for(target: Any, count: int, title: str, size: tuple[float, float], **grid: Any) -> Panels:
    """New panels in an empty Figure, or the user's Axes in order, with None for each that is left out."""
    if isinstance(target, Figure) and not target.axes:
        target.set_size_inches(size)
        target.set_layout_engine("constrained")
        target.suptitle(wrapped(title, round(11 * size[0])), x=0.01, ha="left", fontsize=10.5)
        return list(target.subplots(squeeze=False, **grid).flat)
    given = list(np.array(target, dtype=object).flat)
    if not (any(given[:count]) and all(each is None or isinstance(each, Axes) for each in given)):
        raise InputError(f"ax is {target!r:.80}; give a Matplotlib Axes, or a list with one for each panel.")
    return [*given, *[None] * count][:count]


def figure_of(panels: Panels) -> Figure:
    figure: Any = next(filter(None, panels)).figure
    return figure.figure  # the root of a subfigure


def wrapped(text: str, width: int, most_lines: int = 2) -> str:
    """A label on a few lines. One still too long loses its middle, since names differ at their ends."""
    text = printable(text)
    lines = textwrap.wrap(text, width)
    if len(lines) > most_lines:
        head = text[: width // 3] if most_lines == 1 else ""
        lines[most_lines - 1 :] = [f"{head}…{text[1 + len(head) - width :]}"]
    return "\n".join(plot_label(line.replace("cm-1", "cm⁻¹"), width) for line in lines)


def time_label(unit: str | None) -> str:
    return f"time ({plot_label(unit)})" if unit else "time (ħ / unit of energy)"


def scale_time(panel: Axes, times: Reals) -> None:
    """Logarithmic for times that are more evenly spaced that way. A first time of 0 gets a linear stretch."""
    positive = times[times > 0]
    if times[0] < 0 or len(positive) < 3 or positive[-1] <= LOGARITHMIC_SPAN * positive[0]:
        return
    gaps, ratios = np.diff(positive), np.diff(np.log(positive))
    if ratios.max() / ratios.mean() >= gaps.max() / gaps.mean():
        return
    if times[0] > 0:
        panel.set_xscale("log")
    else:
        panel.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(positive[0])), linscale=0.4)


def reference_style(colour: Any) -> dict[str, Any]:
    """Dashes in a darker shade, so that they show on the mean and still belong to it."""
    return {"color": tuple(0.72 * np.array(to_rgb(colour))), "linestyle": "--", "linewidth": 1.1, "zorder": 4}


def tidy(panel: Axes) -> None:
    panel.spines[["top", "right"]].set_visible(False)
    panel.grid(color="0.93", linewidth=0.7)
    panel.set_axisbelow(True)


def legend(panel: Axes, entries: list[tuple[Any, str]], titles: Iterable[str] = (), *, beside: bool) -> None:
    """Labels are passed explicitly, because Matplotlib drops those it finds starting with an underscore.

    Only our own layout is sure to have room `beside` the panel.
    """
    handles, labels = zip(*entries, strict=True)
    drawn = panel.legend(
        handles,
        [wrapped(label, 30) for label in labels],
        title="\n".join(wrapped(title, 36, 6) for title in titles) or None,
        alignment="left",
        frameon=not beside,
        fontsize=9,
        title_fontsize=9,
        **({"loc": "upper left", "bbox_to_anchor": (1.01, 1)} if beside else {"loc": "best"}),
    )
    if beside:
        figure = figure_of([panel])
        inches = drawn.get_window_extent().height / figure.dpi
        figure.set_figheight(max(figure.get_figheight(), inches / panel.get_position().height))
