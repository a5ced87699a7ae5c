"""A result in words and a compact table, for a terminal or a notebook.

Names reach Rich as `Text`, never as strings, so that it reads no markup in them.
"""

import io
import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING

import numpy as np
from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from qnoise.plain import printable
from qnoise.results.verdict import Verdict

if TYPE_CHECKING:
    from qnoise.results.result import Curves, Result

_ROWS = 22
_OBSERVABLES = 8
_STILL = 1e-3  # of the largest change
_WIDTH = 110
_APPROXIMATE = ("redfield", "tcl2")
_COLOURS = {"agrees": "green", "differs": "red", "inconclusive": "yellow"}
_BIAS_METHODS = {
    "exact": "exact",
    "shared-paths": "at most, from pilot runs at several steps",
    "quadratic": "from the closed equation of a quadratic chain",
    "tensor-network": "from tensor networks of two sizes",
    "commutator": "estimated from commutators",
    "spectrum": "estimated from the bath's spectrum",
}


def report(result: "Result", *, notes: bool = True) -> RenderableType:
    parts: list[RenderableType] = [plain(headline(result), "bold")]
    parts += map(plain, _choices(result))
    parts.append(_table(result))
    if line := result.spectrum:
        parts.append(
            plain(
                f"The line shape peaks at {line.energy[line.mean.argmax()]:.6g} {line.unit or ''}".strip()
                + "."
            )
        )
    parts += map(plain, _errors(result))
    if result.verdict:
        parts.append(plain(verdict_sentence(result), _COLOURS[result.verdict.status]))
    if notes:
        parts += (plain(f"Note: {note}", "yellow") for note in result.notes)
    return Group(*parts)


def plain(text: str, style: str = "") -> Text:
    return Text(printable(text), style)


def as_text(renderable: RenderableType) -> str:
    text = io.StringIO()
    Console(file=text, width=_WIDTH, color_system=None, force_jupyter=False).print(renderable)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def as_html(renderable: RenderableType) -> str:
    console = Console(file=io.StringIO(), width=_WIDTH, record=True, force_jupyter=False)
    console.print(renderable)
    # The class keeps a notebook's MathJax away from dollar signs in names.
    frame = '<pre class="tex2jax_ignore mathjax_ignore" style="line-height: normal">{code}</pre>'
    return console.export_html(inline_styles=True, code_format=frame)


def headline(result: "Result") -> str:
    settings = result.settings
    if not result.trajectories:
        return f"{result.name}: {result.reference_method} reference"
    where = f"on {settings['backend']}" if "backend" in settings else f"by {settings.get('method')}"
    if "collected" in result.details:
        where = "from collected counts"
    shots = f" × {settings['shots']:,} shots" if settings.get("shots") else ""
    sobol = (
        "Sobol " if settings.get("sampling") == "sobol" and "sampled_at_random" not in result.details else ""
    )
    count = f"{result.trajectories:,} {sobol}trajectories{shots}"
    return f"{result.name}: {count} {where}, seed {settings.get('seed')}"


def verdict_sentence(result: "Result") -> str:
    verdict = result.verdict
    assert verdict is not None
    reference = f"the {result.reference_method} reference"
    if verdict.status == "inconclusive":
        return f"Inconclusive against {reference}: {verdict.reason}."
    if verdict.agrees and verdict.needs_bias:
        if _largest(result.bath_error) > max(_largest(result.bias), result.reference_accuracy or 0):
            return f"Agrees with {reference} only within the bath's own error, which exceeds the error bars."
        if (result.reference_accuracy or 0) > _largest(result.bias):
            return f"Agrees with {reference} within its accuracy, which is coarser than the error bars."
        return (
            f"Agrees with {reference} once the step bias is allowed for. "
            "That bias exceeds the error bars: a smaller --tolerance or --step reduces it."
        )
    if verdict.agrees:
        return f"Agrees with {reference}. At the worst point, {_worst_point(result, verdict)}."
    cause = ""
    if "device" in result.details or "collected" in result.details:
        cause = " On a device this is expected: its own noise adds to the model's."
    elif result.settings.get("redfield"):
        cause = " The Redfield dissipator of this run is an approximation for weak noise."
    elif result.reference_method in _APPROXIMATE:
        cause = " That reference is itself an approximation for weak noise."
    return f"Differs from {reference}: {_worst_point(result, verdict)}.{cause}"


def _worst_point(result: "Result", verdict: Verdict) -> str:
    """Every figure that the score is made of."""
    place = f"{verdict.observable} at t = {verdict.time:g} is off by {verdict.difference:+.3g}"
    excuse = "the step bias and bath error" if result.bath_error else "the step bias"
    excuse += " and the reference's accuracy" * bool(result.reference_accuracy)
    allowed = f"chance allows {verdict.limit:.1f} over {verdict.points:,} points"
    if verdict.stderr is None:
        return f"{place}, which is {verdict.score:.1f} standard errors beyond {excuse}; {allowed}"
    if verdict.stderr > result.stderr[verdict.observable][np.searchsorted(result.times, verdict.time)]:
        return f"{place}, with no statistical error and {verdict.allowance:.2g} allowed for {excuse}"
    if verdict.events is not None:
        allowed += f", for a value that rests on about {verdict.events:.0f} rare events"
    return (
        f"{place}. Less {verdict.allowance:.2g} for {excuse}, that is {verdict.score:.1f} standard errors "
        f"of {verdict.stderr:.3g}; {allowed}"
    )


def with_error(mean: float, stderr: float, scale: float = 1.0) -> str:
    if math.isnan(stderr):
        return number(mean, scale)
    return f"{number(mean, scale)} ± {number(stderr, scale)}"


def number(value: float, scale: float = 1.0) -> str:
    """Fixed decimals, so that a column lines up, and enough of them for errors of the size of `scale`."""
    decimals = 4 if not 1e-9 < scale < 1e-3 else 1 - math.floor(math.log10(scale))
    return f"{value:z.{decimals}f}" if abs(value) < 1e6 else f"{value:.4e}"


def spaced(count: int, most: int) -> list[int]:
    """At most that many indices, evenly spread and with both ends; a round stride if there is one."""
    strides = range(max(1, math.ceil((count - 1) / max(most - 1, 1))), max(count // 3, 2))
    for stride in strides:
        if (count - 1) % stride == 0:
            return list(range(0, count, stride))
    return np.unique(np.linspace(0, count - 1, most).round().astype(int)).tolist()


def largest_changes(changes: Mapping[str, float], most: int) -> list[str]:
    """All the names if there is room, and otherwise those that change most, in their own order."""
    if len(changes) <= most:
        return list(changes)
    ranked = sorted(changes, key=lambda name: -round(changes[name], 9))[:most]
    return [name for name in changes if name in ranked and changes[name] >= _STILL * changes[ranked[0]]]


def moving(result: "Result", names: list[str], most: int) -> list[str]:
    """The observables that move most. At a single time, those furthest from the median."""
    values = np.nan_to_num([result.mean[name] for name in names])
    changes = np.ptp(values, axis=1) if len(result.times) > 1 else abs(values[:, 0] - np.median(values))
    return largest_changes(dict(zip(names, changes, strict=True)), most)


def _choices(result: "Result") -> Iterator[str]:
    if compiled := result.details.get("compiled"):
        encoding = "" if compiled["encoding"] == "qubits" else f", {compiled['encoding']} encoding"
        qubits = f"{compiled['qubits']} qubit" + "s" * (compiled["qubits"] != 1)
        yield (
            f"{qubits}{encoding}, {compiled['formula']} formula, "
            f"{compiled['steps']:,} steps of at most {compiled['step']:.3g}"
        )
    if solver := result.details.get("solver"):
        yield f"{solver['scheme']} scheme, steps of at most {solver['step']:.3g}"


def _table(result: "Result") -> Table:
    names = moving(result, list(result.mean), _OBSERVABLES)
    rows = spaced(len(result.times), max(_ROWS // len(names), 5))
    if len(rows) * len(names) > _ROWS and len(rows) > 3:
        del rows[0]  # the initial state says least
    sampled = bool(result.trajectories)
    compared = result.reference if sampled else None
    table = Table(box=box.SIMPLE_HEAD)
    table.add_column(plain(f"t ({result.time_unit})" if result.time_unit else "t"), justify="right")
    table.add_column("observable", overflow="fold")
    titles = ["raw"] * bool(result.raw_mean) + ["mean ± stderr" if sampled else "value"]
    for title in titles + [result.reference_method or "", "difference"] * bool(compared):
        table.add_column(plain(title), justify="right")
    scale = _largest(result.stderr)
    for row in rows:
        for name in names:
            mean = result.mean[name][row]
            cells = [with_error(mean, result.stderr[name][row], scale) if sampled else number(mean, 1e-5)]
            if result.raw_mean and result.raw_stderr:
                cells.insert(0, with_error(result.raw_mean[name][row], result.raw_stderr[name][row], scale))
            if compared:
                cells += [number(compared[name][row], scale), number(mean - compared[name][row], scale)]
            table.add_row(f"{result.times[row]:g}" if name == names[0] else "", plain(name), *cells)
    parts = [f"{len(rows)} of {len(result.times):,} times"] * (len(rows) < len(result.times))
    if len(names) < len(result.mean):
        why = "move most" if len(result.times) > 1 else "stand out"
        parts.append(f"the {len(names)} of {len(result.mean):,} observables that {why}")
    table.caption = ", ".join(parts)
    return table


def _errors(result: "Result") -> Iterator[str]:
    if result.reference_accuracy:
        yield f"The {result.reference_method} reference is accurate to {result.reference_accuracy:.1e}."
    if not result.trajectories:
        return
    sizes = [f"trajectories {_largest(result.trajectory_error):.2g}".replace("nan", "unknown")]
    if result.settings.get("shots") or _largest(result.shot_error):
        sizes.append(f"shots {_largest(result.shot_error):.2g}")
    if result.bias_method:
        how = ", plus ".join(_BIAS_METHODS.get(each, each) for each in result.bias_method.split("+"))
        sizes.append(f"step bias {_largest(result.bias):.2g} ({how})")
    if result.bath_error:
        how = "left after extrapolation" if result.details.get("bath_extrapolated") else "measured"
        is_guess = "spectrum" in (result.bias_method or "")  # as an earlier release stored it
        sizes.append(f"bath method {_largest(result.bath_error):.2g} ({'estimated' if is_guess else how})")
    if "truncation" in result.details:
        sizes.append(f"MPS truncation {result.details['truncation']:.2g}")
    yield "Largest errors: " + ", ".join(sizes)
    if factor := result.details.get("correlated_paths"):
        yield f"Trajectory errors are widened {factor:.2g} times: neighbouring recorded paths are alike."
    yield from result.details.get("device", {}).get("summary", ())
    if "norm" in result.averages:
        norm = result.averages["norm"]
        yield f"Mean norm: between {norm.min():.4f} and {norm.max():.4f}"
    if result.details.get("stopped") == "target-error":
        yield f"Stopped at the target: every standard error is below {result.settings['target_error']:g}."


def _largest(curves: "Curves | None") -> float:
    return float(np.max(list(curves.values()))) if curves else 0.0
